/* Keeping a host's callbacks and fork apart.

   A callback runs under the collector's lock, and may take stdio's locks, malloc's or the program's
   own. Threads also allocate while they hold those. So there is no order in which fork could take
   them all and ours. Instead it first waits for the callbacks that are running, and holds new ones
   off. From then on a holder of our lock needs no other, and fork can take it last. */
#include "gc/collector.h"
#include "os/lock.h"

/* Time that is spent waiting for the lock, while a fork has it, does not count against a limit. */
enum { NAP_MS = 5 };

/* Threads that wait for mdn_gc.forks to fall. Both are written under the lock, and slept on. */
static uint32_t waiters;

/* This thread's other fork handlers may collect, and must not wait for it. */
static MDN_THREAD_LOCAL uint32_t own_forks;

/* Sleeps, with the lock given up, until a word has a value. False if the time ran out. */
MDN_SLOW static bool await_value(uint32_t *word, uint32_t value, unsigned most_ms)
{
    mdn_assert_world_locked();
    for (unsigned slept_ms = 0; *word != value && slept_ms < most_ms; slept_ms += NAP_MS) {
        uint32_t seen = *word;
        mdn_world_unlock();
        mdn_os_wait(word, seen, NAP_MS * MDN_NS_PER_MS);
        mdn_world_lock();
    }
    return *word == value;
}

void midden_host_fork_begin(void)
{
    mdn_world_lock();
    /* Let waiting callbacks go first, or a stream of overlapping forks would starve collections. */
    if (!own_forks)
        await_value(&waiters, 0, 10 * NAP_MS);
    own_forks++;
    mdn_store(&mdn_gc.forks, mdn_gc.forks + 1);
    mdn_world_unlock();
}

void midden_host_fork_end(bool in_child)
{
    if (!own_forks)
        return;
    mdn_world_lock();
    mdn_assert(mdn_gc.forks >= own_forks);
    own_forks--;
    mdn_store(&mdn_gc.forks, in_child ? own_forks : mdn_gc.forks - 1);
    if (in_child)
        waiters = 0;
    if (waiters && !mdn_gc.forks)
        mdn_os_wake(&mdn_gc.forks, INT32_MAX);
    mdn_world_unlock();
}

bool midden_host_await_forks(unsigned most_ms)
{
    mdn_assert_world_locked();
    if (mdn_likely(!mdn_gc.forks))
        return true;
    mdn_store(&waiters, waiters + 1);
    bool are_over = await_value(&mdn_gc.forks, own_forks, most_ms);
    mdn_store(&waiters, waiters - 1);
    if (!waiters)
        mdn_os_wake(&waiters, INT32_MAX);
    return are_over;
}
