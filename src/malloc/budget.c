#include "malloc/budget.h"

#include "heap/heap.h"
#include "heap/purge.h"
#include "os/clock.h"
#include "os/host.h"
#include "os/memory.h"

/* A miss each way, in allocating and in freeing, costs about 0.3 microseconds. */
enum { WINDOW_MISSES = 16, HURRIED_NS_PER_MISS = 6000 };

/* All grants may come to this, and a fifth of the memory in use. */
#define BASE_TOTAL_BYTES (16 * MDN_MIB)

/* From this total, the program is better served by the purger's helper than by trimming. */
#define REUSE_BYTES (3 * MDN_MIB)

static size_t total_bytes;

/* With no clock, or where addresses must repeat from run to run, only the total is a limit. */
static bool was_window_short(struct mdn_budget *budget)
{
    if (!mdn_host_allows(MDN_CALL_clock_gettime) || mdn_os_addresses_repeat())
        return true;
    uint64_t start_ns = budget->window_start_ns;
    budget->window_start_ns = mdn_os_now_ns();
    return budget->window_start_ns - start_ns < (uint64_t)budget->misses * HURRIED_NS_PER_MISS;
}

void mdn_budget_count_misses(struct mdn_budget *budget, unsigned misses, bool is_contended)
{
    budget->contended_misses += is_contended;
    if ((budget->misses += misses) < WINDOW_MISSES)
        return;
    bool is_hurried = was_window_short(budget) || budget->contended_misses > WINDOW_MISSES / 4;
    budget->grants_left = is_hurried ? WINDOW_MISSES : 0;
    budget->misses = budget->contended_misses = 0;
}

bool mdn_budget_grant(struct mdn_budget *budget, size_t bytes, bool is_earned)
{
    if (!is_earned && !budget->grants_left)
        return false;
    budget->grants_left -= !is_earned;
    /* Threads that race here overshoot by one grant each, at most. */
    if (mdn_load(&total_bytes) + bytes > BASE_TOTAL_BYTES + mdn_heap_usage().used_bytes / 5)
        return false;
    if (__atomic_add_fetch(&total_bytes, bytes, __ATOMIC_RELAXED) >= REUSE_BYTES)
        mdn_purge_expect_reuse();
    mdn_purge_note_slack((ptrdiff_t)bytes);
    __atomic_add_fetch(&budget->granted_bytes, bytes, __ATOMIC_RELEASE);
    return true;
}

size_t mdn_budget_revoke(struct mdn_budget *budget)
{
    if (!mdn_load(&budget->granted_bytes))
        return 0;
    size_t bytes = __atomic_exchange_n(&budget->granted_bytes, 0, __ATOMIC_ACQUIRE);
    mdn_store(&budget->is_revoked, true);
    __atomic_sub_fetch(&total_bytes, bytes, __ATOMIC_RELAXED);
    mdn_purge_note_slack(-(ptrdiff_t)bytes);
    return bytes;
}
