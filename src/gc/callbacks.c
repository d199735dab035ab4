/* Callbacks that run under the lock, and may never return.

   libgc takes no lock until a program has a second thread, so until then such a callback may leave
   by longjmp or an exception. Here that would leave the lock held, and nothing would be collected
   again. From deeper in the stack it cannot be told from a callback that is still running. But
   while no other thread allocates, the lock excludes only this thread's own collections, which
   libgc would allow. So a callback loses the lock if its thread asks for a collection, or goes on
   allocating, and takes it again if it does return. */
#include "gc/bins.h"
#include "os/fallback.h"
#include "os/thread.h"

/* A callback may allocate this much and keep the lock. */
#define MOST_ALLOCATED_BYTES MDN_MIB

/* Past this, a thread that must keep it is reported. */
#define LEAST_REPORTED_BYTES (64 * MDN_MIB)

/* Under the lock, and its holder's. Each open callback holds one level of the lock. */
static struct {
    unsigned count;
    uint64_t allocated_bytes; /* in all, as the last began */
} open_callbacks;

/* Counts of midden_host_call_locked. The first is under the lock. */
static struct {
    size_t finished, returned;
} locked_calls;

MDN_FAST void begin_callback(void)
{
    mdn_assert_world_locked();
    open_callbacks.count++;
    open_callbacks.allocated_bytes = mdn_gc.usage.totals.allocated_bytes;
}

MDN_FAST void end_callback(void)
{
    if (mdn_likely(mdn_world_is_locked_by_me() && open_callbacks.count))
        open_callbacks.count--;
    else
        mdn_gc_lock();
}

void midden_host_callback_begin(void)
{
    mdn_gc_assert_phase(MDN_GC_IDLE);
    begin_callback();
}

void midden_host_callback_end(void)
{
    end_callback();
}

void *midden_host_call_locked(void *(*function)(void *), void *argument)
{
    mdn_world_lock_inline();
    if (mdn_unlikely(mdn_gc.forks))
        midden_host_await_forks(MIDDEN_HOST_FORK_WAIT_MS);
    begin_callback();
    void *result = function(argument);
    end_callback();
    locked_calls.finished++;
    mdn_gc_unlock();
    __atomic_add_fetch(&locked_calls.returned, 1, __ATOMIC_RELAXED);
    return result;
}

/* The wait is bounded, since the thread may be suspended or in a signal handler. */
void midden_host_await_locked_calls(void)
{
    enum { YIELDS = 20, SLEEPS = 1000 };
    mdn_gc_assert_phase(MDN_GC_STARTING);
    for (int tries = 0;
         tries < YIELDS + SLEEPS && mdn_load(&locked_calls.returned) != locked_calls.finished;
         tries++) {
        if (tries < YIELDS)
            mdn_os_yield();
        else
            mdn_os_sleep(MDN_NS_PER_MS / 10);
    }
}

void mdn_gc_forget_locked_calls(void)
{
    locked_calls.returned = locked_calls.finished;
}

static bool is_alone(void)
{
    mdn_assert_world_locked();
    for (const struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next)
        if (thread->cache && thread != mdn_this_thread)
            return false;
    return true;
}

static void give_up_lock(void)
{
    unsigned levels = open_callbacks.count;
    open_callbacks.count = 0;
    /* A client that has jumped out may have unlocked by itself, and so left the count too high. */
    for (unsigned i = 0; i < levels && mdn_world_is_locked_by_me(); i++)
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
    if (!mdn_world_is_locked_by_me() || mdn_gc_inhibitions)
        return;
    uint64_t allocated = mdn_gc.usage.totals.allocated_bytes - open_callbacks.allocated_bytes;
    if (reason != MDN_GC_DUE || allocated > MOST_ALLOCATED_BYTES)
        midden_host_abandon_callbacks();
    if (mdn_world_is_locked_by_me())
        report_if_stuck();
}
