/* The hits of sampled guards (guards/format.h), picked out of any text. */
#ifndef MDN_CLI_FORMATS_GUARD_HITS_H
#define MDN_CLI_FORMATS_GUARD_HITS_H

#include <stdbool.h>
#include <stdint.h>

#include "cli/common/memory.h"
#include "guards/format.h"

/* Its strings are interned. */
struct mdn_hit_frame {
    uint64_t offset;
    const char *build_id, *path;
};

struct mdn_guard_hit {
    int process_id;
    const char *program;
    enum mdn_hit_kind kind;
    uint64_t address, damaged_bytes, block_start, block_bytes;
    bool is_freed, is_whole;
    struct mdn_guard_stack {
        enum mdn_guarded_call call;
        size_t count;
        struct mdn_hit_frame frames[MDN_HIT_MOST_FRAMES];
    } stacks[MDN_HIT_STACKS];
    size_t last_stack; /* that was begun, plus one */
};

/* Zero is ready for the first line. The caller frees `hits.at`. */
struct mdn_guard_log {
    MDN_LIST(struct mdn_guard_hit) hits;
    size_t bad_lines;       /* that have the mark, and make no sense */
    uint64_t other_version; /* of a hit that was passed over, or 0 */
};

/* Takes a line, which it changes. True if that completed a hit. */
bool mdn_guard_log_add_line(struct mdn_guard_log *log, char *line);

#endif
