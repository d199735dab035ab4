/* Stopping every other thread, and resuming them.

   The stopper marks a thread ASKED and interrupts it. Its handler records its place, changes
   ASKED to STOPPED, and sleeps until the state changes again. A stopper that gives up changes
   ASKED back to RUNNING, so a signal that arrives late finds nothing to do.
   docs/design/stopping.md has the whole protocol.

   When stops are frequent, a pool of idle threads would be woken twice for each. So a thread that
   was waiting on a futex goes on with that wait inside its handler, for as long as they go on
   coming. The world's resuming leaves it PARKED. Its place stays good, so the next stopper only
   changes PARKED to STOPPED. The thread leaves its handler by changing PARKED to RUNNING. */
#ifndef MDN_WORLD_STOP_H
#define MDN_WORLD_STOP_H

#include "heap/heap.h"
#include "os/objects.h"
#include "os/ranks.h"
#include "world/obstacles.h"
#include "world/registry.h"

/* The caller is attached, has saved its place and holds the world lock. No thread is stopped
   inside the page lock, but any may be inside libc's. False, with nobody stopped, for any of the
   reasons of obstacles.h. */
bool mdn_world_stop(void);
void mdn_world_resume(void);

/* Ahead of a stop that must be short: parks idle threads, a few at a time, until about the
   deadline. True, at once, if there are none left to try. The caller is attached and locked. */
bool mdn_world_prepare_short_stop(uint64_t deadline_ns);

/* The stopper's own signals wait until the world resumes. A handler might move a pointer behind the
   marker, or wait for a stopped thread, as when another runtime suspends its threads. This ends
   that early, for a stop that is handed to the program. */
void mdn_world_admit_signals(void);

/* Just before a stop that is rare, and was not the program's wish: it spares sleepers even the
   EINTR that os/sleepers.h lets through. Locked. */
void mdn_world_repeat_any_sleep(void);

/* Takes the world lock, saves the place of the calling thread, which is attached, and calls a
   function that may stop the world. That function's frame is not searched, so the addresses that it
   handles keep nothing alive. Gives its result. */
bool mdn_world_call_at_place(bool (*run)(void *data), void *data);

/* The same, with the world stopped for the call. False, with no call, if it cannot be. */
bool mdn_world_call_stopped(void (*run)(void *data), void *data);

/* By the calling thread, which holds the heap from the stop until the world resumes. */
#define mdn_assert_stopped() mdn_assert(mdn_world_is_locked_by_me() && mdn_heap_is_held())

/* Why the last stop or hold failed. Locked. */
enum mdn_obstacle mdn_world_obstacle(void);

/* Once the process has a second thread: installs the handler now, since a seccomp filter may
   forbid that later. */
void mdn_world_expect_threads(void);

/* With the world stopped: whether a blocking thread may have started another since. That one has
   been running, and has made no promise. */
bool mdn_world_has_late_threads(void);

/* In the child of a fork, where a thread that was about to answer never will. */
void mdn_world_forget_answers(void);

/* What the last stop found. Good until the world resumes. */
struct mdn_census {
    struct mdn_objects objects;
    struct mdn_array libc_threads; /* of mdn_libc_thread */
    bool others_run;               /* some threads are blocking; the stopper has the page lock */
};

const struct mdn_census *mdn_world_census(void);

/* Stops one other thread, and sets its `held`, with which it stays stopped when the world resumes.
   A blocking thread stops as it returns. NULL if it has ended, or there is an obstacle. Locked. */
struct mdn_thread *mdn_world_hold(int thread_id);
void mdn_world_let_go(struct mdn_thread *thread);

/* Locked once; drops the lock while it waits. */
void mdn_world_wait_while_held(const struct mdn_thread *thread);

void mdn_world_stop_now(struct mdn_thread *self);

/* A short stretch in which the calling thread is not stopped, at the cost of no lock or atomic.
   It must take no lock there. They do not nest. */
MDN_FAST void mdn_unstoppable_begin(struct mdn_thread *self)
{
    mdn_assert(self == mdn_this_thread && !self->unstoppable);
    if (MDN_ASSERTS)
        mdn_ranks_count(MDN_RANK_UNSTOPPABLE, 1);
    mdn_store(&self->unstoppable, true);
    mdn_compiler_fence();
}

MDN_FAST void mdn_unstoppable_end(struct mdn_thread *self)
{
    if (MDN_ASSERTS)
        mdn_ranks_count(MDN_RANK_UNSTOPPABLE, -1);
    mdn_compiler_fence();
    mdn_store(&self->unstoppable, false);
    mdn_compiler_fence();
    if (mdn_unlikely(mdn_load(&self->stop_postponed)))
        mdn_world_stop_now(self);
}

#endif
