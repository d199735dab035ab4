#include "malloc/budget.h"

#include "heap/heap.h"
#include "heap/purge.h"
#include "os/clock.h"
#include "os/host.h"
#include "os/limits.h"
#include "os/memory.h"

/* A miss each way, in allocating and in freeing, costs about 0.3 microseconds. */
enum { WINDOW_MISSES = 16, REFUSED_WINDOW_MISSES = 256, HURRIED_NS_PER_MISS = 6000 };

/* All grants may come to an eighth of the memory in use, and a base. The base is the first of these
   for a thread that is only just hurried, and grows with its rate of misses. An earned grant may
   take the total to a quarter, and the larger base. */
#define LEAST_BASE_BYTES (3 * MDN_MIB)
#define MOST_BASE_BYTES (12 * MDN_MIB)

/* A thread that waits for the page lock may have this much whatever the total, or many cores would
   queue there. */
#define CONTENDED_BYTES (4 * MDN_MIB)

/* From this total, the program is better served by the purger's helper than by trimming. */
#define REUSE_BYTES (3 * MDN_MIB)

static size_t total_bytes;
static unsigned holders, cpus;

unsigned mdn_budget_cpus(void)
{
    enum { GUESS = 16 };
    if (!mdn_load(&cpus)) {
        int count = mdn_os_affinity_cpus();
        mdn_store(&cpus, count > 0 ? (unsigned)count : GUESS);
    }
    return mdn_load(&cpus);
}

bool mdn_budget_is_crowd(size_t threads)
{
    return threads > 2 && threads > 2 * (size_t)mdn_budget_cpus();
}

/* The window's time for each miss. With no clock, or where addresses must repeat from run to run,
   every thread counts as hurried. */
static uint64_t end_window(struct mdn_budget *budget)
{
    if (!mdn_host_allows(MDN_CALL_clock_gettime) || mdn_os_addresses_repeat())
        return 0;
    uint64_t start_ns = budget->window_start_ns;
    budget->window_start_ns = mdn_os_now_ns();
    return (budget->window_start_ns - start_ns) / budget->misses;
}

void mdn_budget_count_misses(struct mdn_budget *budget, unsigned misses, bool is_contended)
{
    budget->contended_misses += is_contended;
    unsigned window = budget->was_refused ? REFUSED_WINDOW_MISSES : WINDOW_MISSES;
    if ((budget->misses += misses) < window)
        return;
    uint64_t miss_ns = end_window(budget);
    budget->is_contended = budget->contended_misses > window / 4;
    budget->grants_left = budget->is_contended || miss_ns < HURRIED_NS_PER_MISS ? WINDOW_MISSES : 0;
    budget->base_bytes =
        mdn_min(LEAST_BASE_BYTES * HURRIED_NS_PER_MISS / (miss_ns + 1), MOST_BASE_BYTES);
    budget->misses = budget->contended_misses = 0;
    budget->was_refused = false;
}

bool mdn_budget_grant(struct mdn_budget *budget, size_t bytes, bool is_earned)
{
    if (!is_earned && !budget->grants_left)
        return false;
    budget->grants_left -= !is_earned;
    size_t used_bytes = mdn_heap_usage().used_bytes;
    size_t base_bytes = is_earned ? MOST_BASE_BYTES : budget->base_bytes;
    size_t most_bytes = base_bytes + used_bytes / (is_earned ? 4 : 8);
    /* Most grants then lie with threads that are not running, and so does most contention. */
    bool is_crowded = mdn_budget_is_crowd(mdn_load(&holders));
    if (is_crowded)
        most_bytes = mdn_min(base_bytes, LEAST_BASE_BYTES) + used_bytes / 16;
    /* Threads that race here overshoot by one grant each, at most. */
    if (mdn_load(&total_bytes) + bytes > most_bytes &&
        !(budget->is_contended && !is_crowded &&
          mdn_load(&budget->granted_bytes) + bytes <= CONTENDED_BYTES))
        return false;
    if (__atomic_add_fetch(&total_bytes, bytes, __ATOMIC_RELAXED) >= REUSE_BYTES)
        mdn_purge_expect_reuse();
    mdn_purge_note_slack((ptrdiff_t)bytes);
    /* Counted first, so that a revocation never takes the count below zero. */
    __atomic_add_fetch(&holders, 1, __ATOMIC_RELAXED);
    if (__atomic_fetch_add(&budget->granted_bytes, bytes, __ATOMIC_RELEASE))
        __atomic_sub_fetch(&holders, 1, __ATOMIC_RELAXED);
    return true;
}

/* A crowd's grants are slow to come free, so asking again soon would only add to each miss. */
void mdn_budget_back_off(struct mdn_budget *budget)
{
    if (!budget->grants_left || !mdn_budget_is_crowd(mdn_load(&holders)))
        return;
    budget->was_refused = true;
    budget->grants_left = 0;
}

size_t mdn_budget_revoke(struct mdn_budget *budget)
{
    if (!mdn_load(&budget->granted_bytes))
        return 0;
    size_t bytes = __atomic_exchange_n(&budget->granted_bytes, 0, __ATOMIC_ACQUIRE);
    if (!bytes)
        return 0;
    mdn_store(&budget->is_revoked, true);
    __atomic_sub_fetch(&holders, 1, __ATOMIC_RELAXED);
    __atomic_sub_fetch(&total_bytes, bytes, __ATOMIC_RELAXED);
    mdn_purge_note_slack(-(ptrdiff_t)bytes);
    return bytes;
}
