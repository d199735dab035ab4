#include "os/ranks.h"

#include <string.h>

#include "os/cpu.h"

/* Static TLS is scarce, so a build that does not check takes next to none. */
static MDN_THREAD_LOCAL uint8_t own_counts[2][MDN_ASSERTS ? MDN_RANK_COUNT : 1];
static MDN_THREAD_LOCAL bool is_swapped;
static uint8_t bare_counts[MDN_RANK_COUNT];
static uintptr_t bare_thread_pointer;

static uint8_t *counts(void)
{
    bool has_tls = mdn_cpu_thread_pointer() != mdn_load(&bare_thread_pointer);
    return MDN_ASSERTS && has_tls ? own_counts[is_swapped] : bare_counts;
}

void mdn_ranks_count(enum mdn_rank rank, int change)
{
    mdn_assert(rank && rank < MDN_RANK_COUNT && counts()[rank] + change >= 0);
    counts()[rank] = (uint8_t)(counts()[rank] + change);
}

bool mdn_ranks_held(enum mdn_rank rank)
{
    return counts()[rank];
}

void mdn_ranks_swap(void)
{
    is_swapped = !is_swapped;
}

void mdn_ranks_note_bare_thread(uintptr_t thread_pointer)
{
    memset(bare_counts, 0, sizeof bare_counts);
    mdn_store(&bare_thread_pointer, thread_pointer);
}
