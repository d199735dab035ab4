/* What a profiled process and the command share.

   Each process keeps its figures in a ledger. When asked, and as it ends, it stops its threads just
   long enough to write a graph of its blocks. All that takes time, from names to holders, is left
   to the command. protocol.h says how these two get there.

   Both sides are of one release. The command trusts no count or index that it finds here. */
#ifndef MDN_PROFILE_LAYOUT_H
#define MDN_PROFILE_LAYOUT_H

#include "profile/resident_parts.h"
#include "stack/stack.h"

/* The first word of each segment. The last byte counts changes to this file. */
#define MDN_LEDGER_TAG UINT64_C(0x6d646e6c65646706)
#define MDN_GRAPH_TAG UINT64_C(0x6d646e6772617006)

enum {
    MDN_WEIGHT_ONE = 1024,     /* a sample stands for weight / MDN_WEIGHT_ONE blocks */
    MDN_SAMPLER_FIRST_FEW = 4, /* of each caller's blocks are sampled for certain */
    MDN_USUAL_SAMPLE_BYTES = 64 * 1024,
    MDN_LEDGER_SITES = 1 << 17,
    MDN_LEDGER_FRAMES = 1 << 22,
    MDN_LEDGER_MODULES = 2048,
    MDN_LEDGER_MOMENTS = 512,
    MDN_LEDGER_PAUSE_BUCKETS = 40,
};

/* What a sample's bytes, or its one block, stand for. */
static inline uint64_t mdn_weigh(uint64_t amount, uint64_t weight)
{
    return (amount * weight + MDN_WEIGHT_ONE / 2) / MDN_WEIGHT_ONE;
}

/* Numbered as the depot numbers stacks. Site 0 has whatever found no room. */
struct mdn_ledger_site {
    uint32_t first_frame;
    uint16_t frame_count;
    uint16_t collected;
    uint64_t samples;
    uint64_t live_bytes, live_weight, slack_bytes;
    uint64_t total_bytes, total_weight;
    uint64_t peak_bytes;
    /* Its share of the heap's peak, if it has changed since that peak; otherwise live_bytes is. */
    uint64_t at_peak_bytes, at_peak_number;
};

struct mdn_ledger_module {
    char build_id[136];
    char path[888];
};

/* The highest levels in one step of time. */
struct mdn_ledger_moment {
    uint64_t live_bytes, heap_bytes, resident_bytes, pause_ns;
};

struct mdn_ledger {
    uint64_t tag;
    uint64_t name; /* no other ledger has it, under this command or another */
    int process_id, parent_id;
    int forked_from; /* the process whose ledger this began as a copy of, or 0 */
    char program[256];
    uint64_t sample_bytes, start_unix_ns, elapsed_ns;
    uint64_t born_unix_ns; /* of the process, for telling its perf map from an older one's */
    /* It was opened by an inquiry (inquiry.h), so the samples stand only for what was allocated
       while sampling was on. `sample_bytes` is 0 until that first is, and time counts from then. */
    uint32_t is_late, is_sampling;
    uint32_t ending; /* it is about to offer its last graph */

    uint64_t live_bytes, heap_bytes, peak_bytes, peak_ns, peak_number;
    /* The keeper writes these three as well, so that the process need open no file as it runs. */
    uint64_t resident_bytes, peak_resident_bytes;
    uint32_t has_perf_map;
    uint32_t graph_phase; /* goes up as each graph is begun, and again when it has gone */
    uint64_t longest_pause_ns, total_pause_ns;
    uint64_t pauses[MDN_LEDGER_PAUSE_BUCKETS]; /* by the logarithm of their nanoseconds */

    /* When the moments fill up, pairs are merged and the step doubles. */
    uint64_t step_ns;
    uint32_t moment_count;
    struct mdn_ledger_moment moments[MDN_LEDGER_MOMENTS];

    /* Each count is stored, with release order, after what it counts. */
    uint32_t module_count, site_count, frame_count;
    struct mdn_ledger_module modules[MDN_LEDGER_MODULES];
    struct mdn_ledger_site sites[MDN_LEDGER_SITES];
    mdn_frame frames[MDN_LEDGER_FRAMES];
};

/* Notes what the kernel said in one phase. A graph is resident too, so after the first the kernel's
   own peak is of no use. */
static inline void mdn_ledger_note_resident(struct mdn_ledger *ledger, uint64_t bytes,
                                            uint64_t peak_bytes, bool has_had_graph)
{
    uint64_t highest = mdn_max(bytes, has_had_graph ? 0 : peak_bytes);
    mdn_store(&ledger->resident_bytes, bytes);
    if (highest > mdn_load(&ledger->peak_resident_bytes))
        mdn_store(&ledger->peak_resident_bytes, highest);
}

/* In order of their claim to a block that several of them hold. */
enum mdn_graph_root_kind {
    MDN_GRAPH_GLOBAL,
    MDN_GRAPH_THREAD_LOCAL,
    MDN_GRAPH_UNCOLLECTABLE,
    MDN_GRAPH_DECLARED,
    MDN_GRAPH_STACK,
    MDN_GRAPH_MAPPING,
    MDN_GRAPH_ROOT_KINDS
};

struct mdn_graph_root {
    uint64_t start, end;
    mdn_frame place; /* of `start`, in a module's data or its TLS; zero if that is not known */
    uint32_t kind;
    int thread_id;
};

/* A word of a root that points into a cell. Roots overlap, so one may be listed twice. */
struct mdn_graph_word {
    uint64_t address;
    uint32_t root, cell;
};

/* Cells, free ones too, are numbered through the spans, in order. */
struct mdn_graph_span {
    uint64_t start, cell_bytes;
    uint32_t first_cell;
    uint16_t cell_count;
    uint16_t collected;
};

struct mdn_graph_sample {
    uint64_t bytes, weight;
    uint32_t cell, site;
};

/* A cell's entry is where its edges end, plus this if it is in use. They begin where those of the
   cell before it end. An edge is the number of a cell, which may be free. */
#define MDN_GRAPH_IN_USE UINT32_C(0x80000000)

struct mdn_graph_array {
    uint64_t offset, count; /* from the start of the segment */
};

struct mdn_graph {
    uint64_t tag;
    uint64_t span_bytes, idle_bytes; /* the heap's pages: in spans, and free but not given back */
    uint64_t stop_ns;
    uint64_t resident_parts[MDN_RESIDENT_PARTS]; /* before the graph itself took any */
    uint64_t is_whole;                           /* every root was found */
    struct mdn_graph_array roots, words, spans, samples, cells, edges;
    struct mdn_ledger ledger; /* as it was at that moment */
};

#endif
