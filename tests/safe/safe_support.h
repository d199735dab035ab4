/* What the tests of the safe malloc share. */
#ifndef TESTS_SAFE_SUPPORT_H
#define TESTS_SAFE_SUPPORT_H

#include <malloc.h>
#include <midden/malloc.h>
#include <stdlib.h>

#include "support/support.h"

static NOINLINE __attribute__((unused)) void scan_cleanly(void)
{
    scrub_stack();
    malloc_trim(0);
    scrub_stack();
}

static inline struct midden_malloc_stats stats(void)
{
    struct midden_malloc_stats now;
    midden_malloc_get_stats(&now, sizeof now);
    return now;
}

static inline bool overlap(uintptr_t first, uintptr_t second, size_t size)
{
    return first - second < size || second - first < size;
}

/* Scans, takes enough new blocks to use up what is free, and counts the freed blocks that they lie
   over. The new ones are never freed, so that the next call has no more to use up. */
static NOINLINE __attribute__((unused)) size_t count_reused(const uintptr_t *hidden, size_t count,
                                                            size_t size)
{
    enum { MOST_BLOCKS = 256 };
    bool is_reused[MOST_BLOCKS] = {0};
    size_t reused = 0;
    require_at_most(count, MOST_BLOCKS);
    scan_cleanly();
    for (size_t left = 4 * count + 256 * KIB / (size + 16); left; left--) {
        uintptr_t fresh = hide(malloc(size));
        require(reveal(fresh));
        for (size_t i = 0; i < count; i++)
            is_reused[i] |= overlap(fresh, hidden[i], size);
    }
    for (size_t i = 0; i < count; i++)
        reused += is_reused[i];
    return reused;
}

#endif
