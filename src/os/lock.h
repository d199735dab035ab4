/* Locks and waiting, on futexes. All of it is async-signal-safe, and uses no TLS. */
#ifndef MDN_OS_LOCK_H
#define MDN_OS_LOCK_H

#include "os/cpu.h"

/* Zero is an open lock. A held one has its owner's thread pointer, and these flags. */
struct mdn_lock {
    uintptr_t word;
};

enum {
    MDN_LOCK_AWAITED = 1,
    MDN_LOCK_REENTRANT = 2, /* its owner's acquires and releases do nothing */
    MDN_LOCK_FLAGS = 3,
};

void mdn_lock_acquire_slow(struct mdn_lock *lock);
void mdn_lock_wake(struct mdn_lock *lock);

#define MDN_FOREVER UINT64_MAX

/* Sleeps while *word is `value`. May return early; false only if the time ran out. */
bool mdn_os_wait(uint32_t *word, uint32_t value, uint64_t timeout_ns);
void mdn_os_wake(uint32_t *word, int sleepers);

/* The same, but spins first, for waits that are likely to be shorter than a sleep. */
bool mdn_os_spin_then_wait(uint32_t *word, uint32_t value, uint64_t timeout_ns);

static inline bool mdn_lock_is_mine(const struct mdn_lock *lock)
{
    return (mdn_load(&lock->word) & ~(uintptr_t)MDN_LOCK_FLAGS) == mdn_cpu_thread_pointer();
}

/* Sequentially consistent, for mdn_gate_pass. */
static inline bool mdn_lock_try(struct mdn_lock *lock)
{
    uintptr_t open = 0;
    return __atomic_compare_exchange_n(&lock->word, &open, mdn_cpu_thread_pointer(), false,
                                       __ATOMIC_SEQ_CST, __ATOMIC_RELAXED);
}

static inline void mdn_lock_acquire(struct mdn_lock *lock)
{
    if (mdn_unlikely(!mdn_lock_try(lock)))
        mdn_lock_acquire_slow(lock);
}

static inline void mdn_lock_release(struct mdn_lock *lock)
{
    if (mdn_unlikely(mdn_load(&lock->word) & MDN_LOCK_REENTRANT))
        return;
    if (mdn_unlikely(__atomic_exchange_n(&lock->word, 0, __ATOMIC_RELEASE) & MDN_LOCK_AWAITED))
        mdn_lock_wake(lock);
}

/* Lets the owner of a lock call code that takes it, until mdn_lock_release_reentrant. That does
   nothing to a lock in any other state. */
void mdn_lock_make_reentrant(struct mdn_lock *lock);
void mdn_lock_release_reentrant(struct mdn_lock *lock);

/* Holds a lock across fork, reentrantly, because other libraries' fork handlers may allocate. If a
   signal handler forks while its thread holds the lock, that is left to the interrupted code to
   release, in both processes. */
void mdn_lock_before_fork(struct mdn_lock *lock);

static inline void mdn_lock_after_fork(struct mdn_lock *lock)
{
    mdn_lock_release_reentrant(lock);
}

/* A gate stands for any number of locks across fork, which would otherwise write to them all and so
   copy their pages. The forking thread holds the gate, and then drains each lock. Everyone else,
   having taken one of the locks, looks at the gate, and gives the lock up while that is held. */

/* With the lock held: whether it may be used. */
static inline bool mdn_gate_is_open(const struct mdn_lock *gate, const struct mdn_lock *lock)
{
    return mdn_likely(!__atomic_load_n(&gate->word, __ATOMIC_SEQ_CST)) || mdn_lock_is_mine(gate) ||
           (mdn_load(&lock->word) & MDN_LOCK_REENTRANT);
}

void mdn_gate_wait(struct mdn_lock *gate, struct mdn_lock *lock);

/* Takes a lock that is behind a gate. */
static inline void mdn_gate_pass(struct mdn_lock *gate, struct mdn_lock *lock)
{
    mdn_lock_acquire(lock);
    if (mdn_unlikely(!mdn_gate_is_open(gate, lock)))
        mdn_gate_wait(gate, lock);
}

bool mdn_gate_try(struct mdn_lock *gate, struct mdn_lock *lock);

/* With the gate held: waits until no other thread is using the lock. */
void mdn_gate_drain(struct mdn_lock *lock);

/* In the child, where a thread that was about to give the lock up never will. */
void mdn_gate_reset(struct mdn_lock *lock);

#endif
