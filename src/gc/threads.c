/* What hosts and programs may ask of threads. */
#include "gc/bins.h"
#include "heap/fork.h"
#include "os/libc_threads.h"
#include "os/print.h"
#include "os/tasks.h"
#include "os/thread.h"

struct mdn_thread *midden_host_thread(void)
{
    return mdn_thread_attach();
}

void midden_host_track_thread(struct mdn_thread **place)
{
    struct mdn_thread *thread = mdn_thread_attach();
    mdn_world_lock();
    *place = thread;
    if (thread)
        thread->handle = place;
    mdn_world_unlock();
}

void midden_host_expect_threads(void)
{
    mdn_world_expect_threads();
}

void *midden_host_stack_top(void)
{
    const struct mdn_thread *thread = mdn_thread_attach();
    return thread ? (void *)mdn_thread_stack_top(thread) : NULL;
}

void midden_host_set_fiber_top(struct mdn_thread *thread, void *top)
{
    mdn_store(&thread->fiber_top, (uintptr_t)top);
}

static bool is_blocking(const struct mdn_thread *thread)
{
    return thread && mdn_load(&thread->state) == MDN_THREAD_BLOCKING;
}

static void stop_blocking(struct mdn_thread *const *thread)
{
    if (is_blocking(*thread))
        mdn_thread_set_state(*thread, MDN_THREAD_RUNNING);
    midden_gc_bins = NULL;
    if ((*thread)->cache)
        midden_gc_bins = (struct midden_gc_bin *)((struct mdn_gc_cache *)(*thread)->cache)->bins;
}

MDN_UNWINDER_IS_OPTIONAL;

MDN_SLOW static void *call_blocking(struct mdn_thread *self, void *(*function)(void *),
                                    void *argument)
{
    mdn_assert(self == mdn_this_thread && !mdn_world_is_locked_by_me());
    __attribute__((cleanup(stop_blocking))) struct mdn_thread *thread = self;
    void *volatile held = argument;
    midden_gc_bins = NULL;
    mdn_world_lock();
    mdn_thread_save_place(thread);
    mdn_thread_set_state(thread, MDN_THREAD_BLOCKING);
    mdn_world_unlock();
    return function(held);
}

void *midden_gc_call_blocking(void *(*function)(void *), void *argument)
{
    struct mdn_thread *thread = mdn_thread_attach();
    if (!thread || is_blocking(thread) || mdn_world_is_locked_by_me())
        return function(argument);
    return call_blocking(thread, function, argument);
}

void *midden_host_call_active(void *(*function)(void *), void *argument)
{
    struct mdn_thread *thread = mdn_this_thread;
    if (!is_blocking(thread))
        return function(argument);
    uintptr_t stack_pointer = thread->place.stack_pointer;
    struct mdn_registers registers = thread->registers;
    stop_blocking(&thread);
    void *result = function(argument);

    /* If the function leaves some other way, the thread stays active, which is always safe. */
    midden_gc_bins = NULL;
    mdn_world_lock();
    mdn_thread_save_place(thread);
    thread->place.stack_pointer = stack_pointer;
    thread->registers = registers;
    mdn_thread_set_state(thread, MDN_THREAD_BLOCKING);
    mdn_world_unlock();
    return result;
}

/* A host that stops threads cannot do without, so it waits for them as libgc would. The thread in
   the way may need the lock. */
static bool wait_for_obstacle(void)
{
    mdn_assert_world_locked();
    if (!mdn_obstacle_may_pass(mdn_world_obstacle()))
        return false;
    mdn_gc_unlock();
    mdn_os_sleep(100 * MDN_NS_PER_MS);
    mdn_gc_lock();
    return true;
}

bool midden_host_stop_world(void)
{
    if (!mdn_gc_cache_attach())
        return false;
    mdn_gc_lock();
    do {
        mdn_thread_save_place(mdn_this_thread);
        if (mdn_world_stop()) {
            mdn_world_admit_signals();
            return true;
        }
    } while (wait_for_obstacle());
    mdn_gc_unlock();
    return false;
}

void midden_host_resume_world(void)
{
    mdn_assert_stopped();
    mdn_world_resume();
    mdn_gc_unlock();
}

/* It does not follow the handle, which may be stale. */
static struct mdn_thread *find_held(pthread_t wanted)
{
    mdn_assert_world_locked();
    for (struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next)
        if (thread->held && pthread_equal(mdn_libc_pthread(thread->thread_pointer), wanted))
            return thread;
    return NULL;
}

static void *hold_self(void *self)
{
    mdn_gc_lock();
    ((struct mdn_thread *)self)->held = true;
    mdn_world_wait_while_held(self);
    mdn_gc_unlock();
    return self;
}

static bool hold_other(pthread_t thread)
{
    bool held = false;
    mdn_gc_lock();
    for (int id; !held && (id = mdn_os_task_of(thread));) {
        held = mdn_world_hold(id);
        if (!held && !mdn_world_obstacle())
            break;
        if (!held && !wait_for_obstacle())
            mdn_fatal("thread %d cannot be suspended", id);
    }
    mdn_gc_unlock();
    return held;
}

static bool let_go(pthread_t thread)
{
    mdn_gc_lock();
    struct mdn_thread *record = find_held(thread);
    if (record)
        mdn_world_let_go(record);
    mdn_gc_unlock();
    return record != NULL;
}

bool midden_host_hold_thread(pthread_t thread, bool held)
{
    if (!held)
        return let_go(thread);
    if (!pthread_equal(thread, pthread_self()))
        return hold_other(thread);
    return mdn_thread_attach() && midden_gc_call_blocking(hold_self, mdn_this_thread);
}

bool midden_host_thread_is_held(pthread_t thread)
{
    mdn_gc_lock();
    bool held = find_held(thread) != NULL;
    mdn_gc_unlock();
    return held;
}

void midden_host_before_fork(void)
{
    mdn_fork_before();
}

void midden_host_after_fork(bool in_child)
{
    mdn_fork_after(in_child);
}
