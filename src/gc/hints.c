#include "gc/hints.h"

/* A stop marks these in a few hundred microseconds. */
enum { MOST_HINTS = 32768 };

static struct mdn_array hints;
static bool is_noting;

void mdn_gc_hints_begin(bool are_wanted)
{
    hints.count = 0;
    is_noting = are_wanted;
}

/* Not later: a tracer's words would keep a dead cycle of blocks from one collection to the next. */
void mdn_gc_hints_end(void)
{
    is_noting = false;
}

void mdn_gc_hints_note(struct mdn_range roots)
{
    for (uintptr_t at = mdn_align_up(roots.start, sizeof at);
         is_noting && at + sizeof at <= roots.end && hints.count < MOST_HINTS; at += sizeof at) {
        uintptr_t word = mdn_load((uintptr_t *)at);
        if (mdn_gc_state_byte((void *)word))
            mdn_array_push(&hints, &word, sizeof word);
    }
}

void mdn_gc_hints_mark(struct mdn_marker *marker)
{
    uintptr_t start = (uintptr_t)hints.items;
    mdn_mark_range(marker, (struct mdn_range){start, start + hints.count * sizeof start}, true);
}
