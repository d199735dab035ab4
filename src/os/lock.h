/* Locks and waiting, on futexes. All of it is async-signal-safe, and uses no TLS. */
#ifndef MDN_OS_LOCK_H
#define MDN_OS_LOCK_H

#include "os/cpu.h"
#include "os/ranks.h"

/* Zero is an open lock. A held one has its owner's thread pointer and these flags; and in a build
   with assertions, its rank. */
struct mdn_lock {
    uintptr_t word;
};

enum {
    MDN_LOCK_AWAITED = 1,
    MDN_LOCK_REENTRANT = 2, /* its owner's acquires and releases do nothing */
    MDN_LOCK_FORKING = 4,   /* and it is held across a fork */
    MDN_LOCK_FLAGS = 7,
    MDN_LOCK_RANK_SHIFT = 56,
};

void mdn_lock_acquire_slow(struct mdn_lock *lock, enum mdn_rank rank);
void mdn_lock_wake(struct mdn_lock *lock);

/* Aborts if the calling thread holds a lock under which it may not wait for this rank. */
void mdn_lock_check_order(enum mdn_rank wanted);

#define MDN_FOREVER UINT64_MAX

/* Sleeps while *word is `value`. May return early; false only if the time ran out. Signals do not
   end a wait that has a timeout, and at most double it. */
bool mdn_os_wait(uint32_t *word, uint32_t value, uint64_t timeout_ns);
void mdn_os_wake(uint32_t *word, int sleepers);

/* The same, but spins first, for waits that are likely to be shorter than a sleep. */
bool mdn_os_spin_then_wait(uint32_t *word, uint32_t value, uint64_t timeout_ns);

static inline bool mdn_lock_is_mine(const struct mdn_lock *lock)
{
    uintptr_t owner = mdn_load(&lock->word) & (((uintptr_t)1 << MDN_LOCK_RANK_SHIFT) - 1);
    return (owner & ~(uintptr_t)MDN_LOCK_FLAGS) == mdn_cpu_thread_pointer();
}

static inline enum mdn_rank mdn_lock_rank(const struct mdn_lock *lock)
{
    return (enum mdn_rank)(mdn_load(&lock->word) >> MDN_LOCK_RANK_SHIFT);
}

#define mdn_assert_held(lock) mdn_assert(mdn_lock_is_mine(lock))

static inline bool mdn_lock_is_mine_reentrantly(const struct mdn_lock *lock)
{
    return mdn_lock_is_mine(lock) && (mdn_load(&lock->word) & MDN_LOCK_REENTRANT);
}

/* Takes an open lock, with these flags. Sequentially consistent, for mdn_gate_pass. */
static inline bool mdn_lock_take(struct mdn_lock *lock, enum mdn_rank rank, uintptr_t flags)
{
    uintptr_t open = 0, held = mdn_cpu_thread_pointer() | flags;
    if (MDN_ASSERTS)
        held |= (uintptr_t)rank << MDN_LOCK_RANK_SHIFT;
    bool is_taken = __atomic_compare_exchange_n(&lock->word, &open, held, false, __ATOMIC_SEQ_CST,
                                                __ATOMIC_RELAXED);
    if (MDN_ASSERTS && is_taken)
        mdn_ranks_count(rank, 1);
    return is_taken;
}

/* It never waits, so it may go against the order of ranks. */
static inline bool mdn_lock_try(struct mdn_lock *lock, enum mdn_rank rank)
{
    return mdn_lock_take(lock, rank, 0);
}

static inline void mdn_lock_acquire(struct mdn_lock *lock, enum mdn_rank rank)
{
    if (MDN_ASSERTS && !mdn_lock_is_mine_reentrantly(lock))
        mdn_lock_check_order(rank);
    if (mdn_unlikely(!mdn_lock_try(lock, rank)))
        mdn_lock_acquire_slow(lock, rank);
}

static inline void mdn_lock_release(struct mdn_lock *lock)
{
    mdn_assert_held(lock);
    if (mdn_unlikely(mdn_load(&lock->word) & MDN_LOCK_REENTRANT))
        return;
    if (MDN_ASSERTS)
        mdn_ranks_count(mdn_lock_rank(lock), -1);
    if (mdn_unlikely(__atomic_exchange_n(&lock->word, 0, __ATOMIC_RELEASE) & MDN_LOCK_AWAITED))
        mdn_lock_wake(lock);
}

/* Lets the owner of a lock call code that takes it, until mdn_lock_release_reentrant. Neither
   does anything to a lock that is held across a fork. */
void mdn_lock_make_reentrant(struct mdn_lock *lock);
void mdn_lock_release_reentrant(struct mdn_lock *lock);

/* Holds a lock across fork, reentrantly, because other libraries' fork handlers may allocate. If a
   signal handler forks while its thread holds the lock, that is left to the interrupted code to
   release, in both processes. */
void mdn_lock_before_fork(struct mdn_lock *lock, enum mdn_rank rank);
void mdn_lock_after_fork(struct mdn_lock *lock);

/* In the child, for a lock that was not held across the fork: its holder, if that was another
   thread, is gone. */
void mdn_lock_reset_unless_mine(struct mdn_lock *lock);

/* A gate stands for any number of locks across fork, which would otherwise write to them all and so
   copy their pages. The forking thread holds the gate, and then drains each lock. Everyone else,
   having taken one of the locks, looks at the gate, and gives the lock up while that is held. */

/* With the lock held: whether it may be used. */
static inline bool mdn_gate_is_open(const struct mdn_lock *gate, const struct mdn_lock *lock)
{
    return mdn_likely(!__atomic_load_n(&gate->word, __ATOMIC_SEQ_CST)) || mdn_lock_is_mine(gate) ||
           (mdn_load(&lock->word) & MDN_LOCK_REENTRANT);
}

void mdn_gate_wait(struct mdn_lock *gate, struct mdn_lock *lock, enum mdn_rank rank);

/* Takes a lock that is behind a gate. */
static inline void mdn_gate_pass(struct mdn_lock *gate, struct mdn_lock *lock, enum mdn_rank rank)
{
    mdn_lock_acquire(lock, rank);
    if (mdn_unlikely(!mdn_gate_is_open(gate, lock)))
        mdn_gate_wait(gate, lock, rank);
}

bool mdn_gate_try(struct mdn_lock *gate, struct mdn_lock *lock, enum mdn_rank rank);

/* With the gate held: waits until no other thread is using the lock. */
void mdn_gate_drain(struct mdn_lock *lock, enum mdn_rank rank);

#endif
