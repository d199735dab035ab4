/* Callbacks that run under the lock, and may never return.

   libgc takes no lock until a program has a second thread, so until then such a callback may leave
   by longjmp or an exception. Here that would leave the lock held, and nothing would be collected
   again. From deeper in the stack it cannot be told from a callback that is still running. But
   while no other thread allocates, the lock excludes only this thread's own collections, which
   libgc would allow. So a callback loses the lock if its thread asks for a collection, or goes on
   allocating, and takes it again if it does return. */
#include "gc/callbacks.h"

#include "gc/bins.h"
#include "os/fallback.h"

/* A callback may allocate this much and keep the lock. */
#define MOST_ALLOCATED_BYTES MDN_MIB

/* Past this, a thread that must keep it is reported. */
#define LEAST_REPORTED_BYTES (64 * MDN_MIB)

/* Under the lock, and its holder's. Each open callback holds one level of the lock. */
static struct {
    unsigned count;
    uint64_t allocated_bytes; /* in all, as the last began */
} open_callbacks;

void midden_host_callback_begin(void)
{
    open_callbacks.count++;
    open_callbacks.allocated_bytes = mdn_gc.usage.totals.allocated_bytes;
}

void midden_host_callback_end(void)
{
    if (mdn_likely(mdn_world_is_locked_by_me() && open_callbacks.count))
        open_callbacks.count--;
    else
        mdn_gc_lock();
}

static bool is_alone(void)
{
    for (const struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next)
        if (thread->cache && thread != mdn_this_thread)
            return false;
    return true;
}

static void give_up_lock(void)
{
    unsigned levels = open_callbacks.count;
    open_callbacks.count = 0;
    for (unsigned i = 0; i < levels; i++)
        mdn_gc_unlock();
    /* The caller holds it for some reason of its own too. */
    if (mdn_world_is_locked_by_me())
        for (; open_callbacks.count < levels; open_callbacks.count++)
            mdn_gc_lock();
}

void midden_host_abandon_callbacks(void)
{
    if (mdn_world_is_locked_by_me() && is_alone())
        give_up_lock();
}

static void report_if_stuck(void)
{
    static struct mdn_fallback stuck = {.what =
                                            "collections skipped, as their thread held the lock"};
    static uint64_t collections = UINT64_MAX, first_skipped_at_bytes;
    const struct midden_gc_stats *totals = &mdn_gc.usage.totals;
    if (collections != totals->collections) {
        collections = totals->collections;
        first_skipped_at_bytes = totals->allocated_bytes;
    }
    if (totals->allocated_bytes - first_skipped_at_bytes >= LEAST_REPORTED_BYTES)
        mdn_fallback_warn(&stuck, "nothing is being collected: a thread keeps allocating with the "
                                  "collector's lock held, perhaps after a jump out of a callback");
}

void mdn_gc_recover_lock(enum mdn_gc_reason reason)
{
    if (!mdn_world_is_locked_by_me())
        return;
    uint64_t allocated = mdn_gc.usage.totals.allocated_bytes - open_callbacks.allocated_bytes;
    if (reason != MDN_GC_DUE || allocated > MOST_ALLOCATED_BYTES)
        midden_host_abandon_callbacks();
    if (mdn_world_is_locked_by_me())
        report_if_stuck();
}
