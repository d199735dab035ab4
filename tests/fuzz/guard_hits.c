/* Whatever a log has, each hit that is found in it is within its bounds. */
#include "cli/formats/guard_hits.h"

#include <stdlib.h>
#include <string.h>

#include "fuzz/target.h"

static void check_stack(const struct mdn_guard_stack *stack)
{
    require(stack->call < MDN_GUARDED_CALLS && stack->count <= MDN_HIT_MOST_FRAMES);
    for (const struct mdn_hit_frame *at = stack->frames; at < stack->frames + stack->count; at++)
        require(at->path && !strchr(at->build_id, '/'));
}

void fuzz_one(const uint8_t *data, size_t size)
{
    struct mdn_guard_log log = {0};
    char *text = memcpy(mdn_zeroed(size + 1, 1), data, size);
    for (char *rest = text, *line; (line = strsep(&rest, "\n"));)
        mdn_guard_log_add_line(&log, line);
    for (size_t i = 0; i < log.hits.count; i++) {
        require(log.hits.at[i].kind < MDN_HIT_KINDS && log.hits.at[i].program);
        for (size_t role = 0; role < MDN_HIT_STACKS; role++)
            check_stack(&log.hits.at[i].stacks[role]);
    }
    free(log.hits.at);
    free(text);
}
