/* How the files of a study call each other. */
#ifndef MDN_CLI_ANALYSIS_HEAP_PARTS_H
#define MDN_CLI_ANALYSIS_HEAP_PARTS_H

#include "cli/common/index.h"
#include "cli/formats/profile_file.h"
#include "cli/symbols/symbols.h"
#include "heap/size_class.h"
#include "profile/layout.h"

struct mdn_study {
    struct mdn_profile profile;
    struct mdn_index names;
    struct mdn_symbols *symbols;
    const struct mdn_ledger *ledger;
    struct mdn_ledger_module *modules; /* a copy, whose strings are known to end */
    size_t module_count;
    uint32_t *site_rows; /* the profile's site for each of the ledger's */
    size_t site_count;
};

/* study.c */

/* The offset of a text in the profile's; NULL is empty. */
uint64_t mdn_study_name(struct mdn_study *study, const char *text);
const struct mdn_ledger_module *mdn_study_module(const struct mdn_study *study, mdn_frame frame);
void mdn_study_require(bool holds);

/* A graph's arrays. The references in them are checked as they are followed. */
struct mdn_graph_view {
    const struct mdn_graph_root *roots;
    const struct mdn_graph_word *words;
    const struct mdn_graph_span *spans;
    const struct mdn_graph_sample *samples;
    const uint32_t *cells, *edges;
    size_t root_count, word_count, span_count, sample_count, cell_count, edge_count;
};

/* sites.c: fills the frames, stacks and sites. */
void mdn_study_sites(struct mdn_study *study);

/* root_names.c */

struct mdn_root_word {
    uint32_t root, cell;
};

/* Roots as people know them: a variable, a stack. Each word is listed once. */
struct mdn_named_roots {
    MDN_LIST(struct mdn_profile_holder) roots;
    MDN_LIST(struct mdn_root_word) words;
};

struct mdn_named_roots mdn_study_roots(struct mdn_study *study, const struct mdn_graph_view *graph);

/* reach.c */

/* What is known of a block. All the unsampled cells of a span share one. */
struct mdn_shape {
    uint64_t bytes, cell_bytes;
    uint32_t key; /* blocks are grouped by this */
    bool collected;
    uint32_t blocks; /* of a span's shape: in use there, sampled or not */
};

enum { MDN_SHAPE_CLASSES = 2 * MDN_CLASS_COUNT };

/* A size class of malloc's, or one of the collector's. */
static inline unsigned mdn_shape_class(const struct mdn_shape *shape)
{
    bool is_large = shape->cell_bytes > MDN_LARGEST_CELL_BYTES;
    return 2 * (is_large ? MDN_CLASS_LARGE : mdn_class_of(shape->cell_bytes)) + shape->collected;
}

/* A node of the holders' tree: a root, or the blocks of one key that its parent points to. */
struct mdn_group {
    uint32_t parent, root, key, depth;
    uint32_t last_key, last_step; /* remembers one step */
    uint64_t cell_bytes, bytes, blocks, retained_bytes;
    uint64_t pending_bytes; /* not yet credited to the groups in pending_bits */
    uint32_t pending_bits;
};

struct mdn_reached {
    uint32_t shape : 31; /* 0 for a free cell */
    uint32_t is_queued : 1;
    uint32_t group;      /* 0 until it is reached */
    uint32_t dominators; /* by their depth, the groups above that every way to it goes through */
};

/* Group 0 is none; those of the named roots follow these two. */
enum { MDN_GROUP_LOST = 1, MDN_GROUP_GARBAGE, MDN_GROUP_FIRST_ROOT };

struct mdn_reach {
    const struct mdn_graph_view *graph;
    const struct mdn_named_roots *named;
    MDN_LIST(struct mdn_shape) shapes;
    MDN_LIST(struct mdn_group) groups;
    struct mdn_reached *cells;
    uint32_t *sources; /* NULL, or for each cell the one that it was reached from, plus one */
};

/* Given the shapes, puts every block in a group. */
void mdn_reach_all(struct mdn_reach *reach);

/* The bytes that the roots would still reach without one block. */
uint64_t mdn_reach_without(const struct mdn_reach *reach, uint32_t cell);

/* Zeroed, from malloc, and in huge pages if it is large. */
void *mdn_reach_table(size_t count, size_t item_bytes);

/* calibrate.c */

/* Those of blocks in use, with the profile's rows for sites. */
struct mdn_samples {
    struct mdn_graph_sample *at;
    size_t count;
};

/* Corrects the samples' weights, and the sites' figures with them. */
void mdn_study_calibrate(struct mdn_profile *profile, const struct mdn_reach *reach,
                         struct mdn_samples *samples);

/* shares.c */

/* An estimate of one site's blocks in one group. Those of a group add up to its count. */
struct mdn_share {
    uint32_t group, site;
    uint64_t bytes, blocks;
    uint64_t chance_weight; /* what its samples stand for, beyond themselves */
};

struct mdn_shares {
    struct mdn_share *at;
    size_t count;
};

struct mdn_shares mdn_study_shares(const struct mdn_reach *reach, const struct mdn_samples *samples,
                                   bool is_late);

/* holders.c: fills the holders, the path, and what sites have lost. */
void mdn_study_holders(struct mdn_study *study, const struct mdn_graph_view *graph, uint64_t asked);

#endif
