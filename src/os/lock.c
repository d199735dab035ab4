#include "os/lock.h"

#include <time.h>

#include "os/clock.h"
#include "os/print.h"
#include "os/stalled_fork.h"
#include "os/syscall.h"

/* A few microseconds: about what a sleep and its wake-up cost. */
enum { SPINS = 400 };

static long wait_once(uint32_t *word, uint32_t value, uint64_t timeout_ns)
{
    struct timespec timeout = mdn_os_timespec_of(timeout_ns);
    return MDN_SYSCALL(futex, word, MDN_FUTEX_WAIT_PRIVATE, value,
                       timeout_ns == MDN_FOREVER ? NULL : &timeout);
}

/* A caller that waited anew after each signal might never time out, and one that counted it as a
   whole wait would give up too soon. The clock is read only once a signal has come. */
bool mdn_os_wait(uint32_t *word, uint32_t value, uint64_t timeout_ns)
{
    long result = wait_once(word, value, timeout_ns);
    if (result == -EINTR && timeout_ns != MDN_FOREVER) {
        uint64_t now = mdn_os_now_ns();
        for (uint64_t end = now + timeout_ns; result == -EINTR; now = mdn_os_now_ns())
            result = now < end ? wait_once(word, value, end - now) : -ETIMEDOUT;
    }
    return result != -ETIMEDOUT;
}

void mdn_os_wake(uint32_t *word, int sleepers)
{
    MDN_SYSCALL(futex, word, MDN_FUTEX_WAKE_PRIVATE, sleepers);
}

bool mdn_os_spin_then_wait(uint32_t *word, uint32_t value, uint64_t timeout_ns)
{
    for (int spin = 0; spin < SPINS; spin++) {
        if (mdn_load(word) != value)
            return true;
        mdn_cpu_relax();
    }
    return mdn_os_wait(word, value, timeout_ns);
}

void mdn_lock_check_order(enum mdn_rank wanted)
{
    bool may_repeat = wanted == MDN_RANK_COUNTED || wanted == MDN_RANK_ARENA;
    for (size_t rank = wanted + may_repeat; rank < MDN_RANK_COUNT; rank++)
        if (mdn_ranks_held((enum mdn_rank)rank))
            mdn_fatal("assertion failed: a lock of rank %zu is wanted under one of rank %zu",
                      (size_t)wanted, rank);
}

/* A futex is 32 bits: the half of the word that has the flags. */
static uint32_t *futex_of(struct mdn_lock *lock)
{
    _Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the low half comes first");
    return (uint32_t *)&lock->word;
}

void mdn_lock_wake(struct mdn_lock *lock)
{
    mdn_os_wake(futex_of(lock), 1);
}

void mdn_lock_acquire_slow(struct mdn_lock *lock, enum mdn_rank rank)
{
    if (mdn_lock_is_mine_reentrantly(lock))
        return;
    mdn_assert(!mdn_lock_is_mine(lock));
    /* Looking less and less often leaves the data in the cache of a holder that comes back. */
    for (int spins = 0, wait = 1; spins < SPINS; spins += wait, wait *= 2) {
        if (!mdn_load(&lock->word) && mdn_lock_try(lock, rank))
            return;
        for (int i = 0; i < wait; i++)
            mdn_cpu_relax();
    }
    /* A thread that has slept takes the lock as awaited, since others may be asleep still. */
    while (!mdn_lock_take(lock, rank, MDN_LOCK_AWAITED)) {
        uintptr_t seen = mdn_load(&lock->word), awaited = seen | MDN_LOCK_AWAITED;
        if (seen &&
            __atomic_compare_exchange_n(&lock->word, &seen, awaited, false, __ATOMIC_RELAXED,
                                        __ATOMIC_RELAXED) &&
            !mdn_os_wait(futex_of(lock), (uint32_t)awaited, mdn_stalled_fork_patience_ns))
            mdn_stalled_fork_suspect();
    }
}

/* The code that runs under a reentrant lock takes its locks in the usual order, from the top. So
   its rank does not count meanwhile. */
static void set_flags(struct mdn_lock *lock, uintptr_t flags)
{
    mdn_assert_held(lock);
    if (MDN_ASSERTS)
        mdn_ranks_count(mdn_lock_rank(lock), -1);
    __atomic_or_fetch(&lock->word, flags, __ATOMIC_RELAXED);
}

static void clear_flags_and_release(struct mdn_lock *lock)
{
    __atomic_and_fetch(&lock->word, ~(uintptr_t)(MDN_LOCK_REENTRANT | MDN_LOCK_FORKING),
                       __ATOMIC_RELAXED);
    if (MDN_ASSERTS)
        mdn_ranks_count(mdn_lock_rank(lock), 1);
    mdn_lock_release(lock);
}

static bool is_held_across_fork(const struct mdn_lock *lock)
{
    return mdn_lock_is_mine(lock) && (mdn_load(&lock->word) & MDN_LOCK_FORKING);
}

void mdn_lock_make_reentrant(struct mdn_lock *lock)
{
    if (!is_held_across_fork(lock))
        set_flags(lock, MDN_LOCK_REENTRANT);
}

void mdn_lock_release_reentrant(struct mdn_lock *lock)
{
    mdn_assert(mdn_lock_is_mine_reentrantly(lock));
    if (!is_held_across_fork(lock))
        clear_flags_and_release(lock);
}

void mdn_lock_before_fork(struct mdn_lock *lock, enum mdn_rank rank)
{
    if (mdn_lock_is_mine(lock))
        return;
    mdn_lock_acquire(lock, rank);
    set_flags(lock, MDN_LOCK_REENTRANT | MDN_LOCK_FORKING);
}

void mdn_lock_after_fork(struct mdn_lock *lock)
{
    if (is_held_across_fork(lock))
        clear_flags_and_release(lock);
}

void mdn_gate_wait(struct mdn_lock *gate, struct mdn_lock *lock, enum mdn_rank rank)
{
    do {
        mdn_lock_release(lock);
        mdn_lock_acquire(gate, rank);
        mdn_lock_release(gate);
        mdn_lock_acquire(lock, rank);
    } while (!mdn_gate_is_open(gate, lock));
}

bool mdn_gate_try(struct mdn_lock *gate, struct mdn_lock *lock, enum mdn_rank rank)
{
    if (!mdn_lock_try(lock, rank))
        return false;
    bool is_open = mdn_gate_is_open(gate, lock);
    if (!is_open)
        mdn_lock_release(lock);
    return is_open;
}

void mdn_gate_drain(struct mdn_lock *lock, enum mdn_rank rank)
{
    if (!__atomic_load_n(&lock->word, __ATOMIC_SEQ_CST) || mdn_lock_is_mine(lock))
        return;
    mdn_lock_acquire(lock, rank);
    mdn_lock_release(lock);
}

void mdn_lock_reset_unless_mine(struct mdn_lock *lock)
{
    if (lock->word && !mdn_lock_is_mine(lock))
        lock->word = 0;
}
