/* A profile, in memory and on disk. docs/profile-format.md says what each field means.

   Every record is a row of 64-bit numbers, stored as it is here, so fields are only ever added at
   the end. A name is an offset into `text`. Row 0 of frames, stacks, sites and holders stands for
   none, and a row refers only to earlier rows of its own table. */
#ifndef MDN_CLI_FORMATS_PROFILE_FILE_H
#define MDN_CLI_FORMATS_PROFILE_FILE_H

#include <stdbool.h>
#include <stdint.h>
#include <zlib.h>

#include "cli/common/memory.h"
#include "profile/resident_parts.h"

enum { MDN_PROFILE_VERSION = 1, MDN_PROFILE_MOST_DEPTH = 512, MDN_PROFILE_MOST_NAME_BYTES = 4096 };

enum mdn_occasion {
    MDN_AT_SNAPSHOT,
    MDN_AT_EXIT,
    MDN_AT_DEATH, /* these two have no holders */
    MDN_AT_CHECKPOINT,
    MDN_OCCASIONS
};

struct mdn_profile_summary {
    uint64_t program, process_id, parent_id, occasion;
    uint64_t start_unix_ns, elapsed_ns, sample_bytes;
    uint64_t peak_ns, heap_bytes;
    uint64_t total_pause_ns, longest_pause_ns;
    /* From the graph. */
    uint64_t stop_ns, is_whole;
    uint64_t cell_bytes, span_bytes, idle_bytes;
    uint64_t asked_retained_bytes;
    /* From the kernel; 0 if it was not asked. Only a graph has the parts. */
    uint64_t resident_bytes, peak_resident_bytes;
    uint64_t resident_parts[MDN_RESIDENT_PARTS];
    /* The samples are only of the times when `midden sample` was on. If there were none,
       `sample_bytes` is 0. */
    uint64_t is_late, is_sampling;
};

struct mdn_profile_frame {
    uint64_t function, file, line, module, offset;
    uint64_t build; /* a hash of its module's build id, or 0 */
};

struct mdn_profile_stack {
    uint64_t caller, frame;
};

struct mdn_profile_site {
    uint64_t stack, collected, samples;
    uint64_t live_bytes, live_blocks, slack_bytes;
    uint64_t peak_bytes, at_peak_bytes;
    uint64_t total_bytes, total_blocks;
    uint64_t reachable_bytes, lost_bytes, lost_blocks;
};

struct mdn_profile_moment {
    uint64_t time_ns, live_bytes, heap_bytes, pause_ns, resident_bytes;
};

struct mdn_profile_pauses {
    uint64_t below_ns, count;
};

enum mdn_holder_kind {
    MDN_HOLDER_BLOCKS, /* all the others are children of row 0 */
    MDN_HOLDER_LOST,
    MDN_HOLDER_GARBAGE,
    MDN_HOLDER_GLOBAL, /* the first of the roots */
    MDN_HOLDER_THREAD_LOCAL,
    MDN_HOLDER_UNCOLLECTABLE,
    MDN_HOLDER_DECLARED,
    MDN_HOLDER_STACK,
    MDN_HOLDER_MAPPING,
    MDN_HOLDER_KINDS
};

/* Row 0 has the sums of all roots. */
struct mdn_profile_holder {
    uint64_t parent, kind;
    uint64_t name, module, thread_id; /* of a root */
    uint64_t site, cell_bytes;        /* of blocks */
    uint64_t own_bytes, own_blocks;
    uint64_t held_bytes, held_blocks, retained_bytes;
    uint64_t other_site,
        other_bytes; /* of its own blocks: the second site, and all but the first */
};

/* From a root to the block that was asked about. */
struct mdn_profile_step {
    uint64_t holder, blocks;
};

struct mdn_profile {
    struct mdn_profile_summary summary;
    MDN_LIST(char) text;
    MDN_LIST(struct mdn_profile_frame) frames;
    MDN_LIST(struct mdn_profile_stack) stacks;
    MDN_LIST(struct mdn_profile_site) sites;
    MDN_LIST(struct mdn_profile_moment) moments;
    MDN_LIST(struct mdn_profile_pauses) pauses;
    MDN_LIST(struct mdn_profile_holder) holders;
    MDN_LIST(struct mdn_profile_step) path;
};

static inline const char *mdn_profile_text(const struct mdn_profile *profile, uint64_t name)
{
    return profile->text.at + name;
}

/* Code is always resident. */
static inline bool mdn_profile_has_resident_parts(const struct mdn_profile *profile)
{
    return profile->summary.resident_parts[MDN_RESIDENT_FILES];
}

/* The row of the step that a time lies in, if there are any. */
size_t mdn_profile_moment_at(const struct mdn_profile *profile, uint64_t time_ns);

/* On failure these say why and exit. In what is read, every reference is in range, no chain of
   them is longer than MDN_PROFILE_MOST_DEPTH, and names are printable UTF-8. */
struct mdn_profile mdn_profile_read(const char *path);
void mdn_profile_write(const struct mdn_profile *profile, const char *path);

/* Reading in steps, for one who also takes other files. The last closes it. */
gzFile mdn_profile_open(const char *path);
bool mdn_profile_may_be_next(gzFile file);
struct mdn_profile mdn_profile_read_from(gzFile file, const char *path);

/* Makes the names printable UTF-8, by putting '?' for each byte that is not, and cuts long
   ones. */
void mdn_profile_clean_text(struct mdn_profile *profile);

/* Its tables can be added to. */
struct mdn_profile mdn_profile_copy(const struct mdn_profile *profile);

void mdn_profile_free(struct mdn_profile *profile);

#endif
