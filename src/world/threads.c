#include "world/threads.h"

#include <string.h>
#include <sys/auxv.h>

#include "heap/fork.h"
#include "heap/heap.h"
#include "heap/meta.h"
#include "os/host.h"
#include "os/libc_threads.h"
#include "os/lock.h"
#include "os/tasks.h"
#include "os/thread.h"
#include "os/thread_exit.h"
#include "os/vfork.h"
#include "world/stop.h"
#include "world/tools.h"

MDN_THREAD_LOCAL struct mdn_thread *mdn_this_thread;

static struct {
    struct mdn_lock lock;
    unsigned reentries; /* by the lock's owner */
    struct mdn_thread *threads, *spare, *last_made;
    void (*release)(struct mdn_thread *thread, bool abandoned);
    bool started;
} world;

/* The lock itself says whose it is, so a signal handler that forks is told the truth wherever it
   has interrupted these. */
void mdn_world_lock(void)
{
    if (mdn_lock_is_mine(&world.lock))
        world.reentries++;
    else
        mdn_lock_acquire(&world.lock, MDN_RANK_WORLD);
}

void mdn_world_unlock(void)
{
    if (world.reentries)
        world.reentries--;
    else
        mdn_lock_release(&world.lock);
}

bool mdn_world_is_locked_by_me(void)
{
    return mdn_lock_is_mine(&world.lock);
}

void mdn_world_wake_lock_waiters(void)
{
    mdn_lock_wake(&world.lock);
    mdn_heap_wake_waiters();
}

struct mdn_thread *mdn_thread_first(void)
{
    return world.threads;
}

struct mdn_thread *mdn_thread_find(int id)
{
    struct mdn_thread *thread = mdn_load_acquire(&world.last_made);
    while (thread && mdn_load(&thread->id) != id)
        thread = thread->made_before;
    return thread;
}

static struct mdn_thread *make_record(void)
{
    struct mdn_thread *thread = mdn_meta_alloc_forever(sizeof *thread);
    if (thread) {
        *thread = (struct mdn_thread){.made_before = world.last_made};
        mdn_store_release(&world.last_made, thread);
    }
    return thread;
}

struct mdn_thread *mdn_thread_add(int id)
{
    struct mdn_thread *thread = world.spare;
    if (thread)
        world.spare = thread->next;
    else if (!(thread = make_record()))
        return NULL;
    /* Signal handlers may be reading the fields before this one. */
    size_t first = offsetof(struct mdn_thread, state);
    memset((char *)thread + first, 0, sizeof *thread - first);
    mdn_store(&thread->id, id);
    thread->is_main = id == mdn_os_process_id();
    thread->next = world.threads;
    thread->link = &world.threads;
    if (thread->next)
        thread->next->link = &thread->next;
    world.threads = thread;
    return thread;
}

void mdn_thread_remove(struct mdn_thread *thread)
{
    if (thread->attached && world.release)
        world.release(thread, thread != mdn_this_thread);
    if (thread->handle)
        *thread->handle = NULL;
    *thread->link = thread->next;
    if (thread->next)
        thread->next->link = thread->link;
    mdn_store(&thread->id, 0);
    thread->next = world.spare;
    world.spare = thread;
}

/* A stop may have made a record for us already, or an ended thread may have left one with our
   id. Either is stale. */
static struct mdn_thread *replace_record(int id)
{
    for (struct mdn_thread *thread = world.threads; thread; thread = thread->next) {
        if (thread->id == id) {
            mdn_thread_remove(thread);
            break;
        }
    }
    return mdn_thread_add(id);
}

/* A child of vfork has its parent thread's TLS, so the record that it makes is the parent's. */
static struct mdn_thread *add_own_record(void)
{
    bool is_borrowed = mdn_os_is_vfork_child();
    struct mdn_thread *thread =
        replace_record(is_borrowed ? mdn_os_task_of(pthread_self()) : mdn_os_thread_id());
    if (thread && is_borrowed)
        thread->is_main = thread->id == mdn_load(&mdn_host->process_id);
    else if (thread && !thread->is_main)
        mdn_world_expect_threads();
    return thread;
}

struct mdn_thread *mdn_thread_attach(void)
{
    if (mdn_this_thread)
        return mdn_this_thread;
    mdn_world_lock();
    struct mdn_thread *thread = add_own_record();
    if (thread) {
        thread->attached = true;
        thread->thread_pointer = mdn_cpu_thread_pointer();
        mdn_tools_note_place(thread);
        mdn_this_thread = thread;
    }
    mdn_world_unlock();
    /* Failing that, the next stop finds the thread gone. */
    mdn_os_at_thread_exit(mdn_thread_detach);
    return thread;
}

/* Destructors that run after this are safe: the thread is then found like any stranger. */
void mdn_thread_detach(void)
{
    if (!mdn_this_thread)
        return;
    mdn_world_lock();
    mdn_thread_remove(mdn_this_thread);
    mdn_this_thread = NULL;
    mdn_world_unlock();
}

uintptr_t mdn_thread_stack_top(const struct mdn_thread *thread)
{
    /* The kernel's random bytes lie above the arguments; libc puts other threads' descriptors
       at the top of their stacks. */
    return thread->is_main ? mdn_align_down(getauxval(AT_RANDOM), 16) : thread->thread_pointer;
}

void mdn_thread_set_state(struct mdn_thread *thread, enum mdn_thread_state state)
{
    mdn_world_lock();
    mdn_world_wait_while_held(thread);
    thread->place.signal_stack = (struct mdn_range){0, 0};
    mdn_tools_note_place(thread);
    mdn_store(&thread->state, state);
    mdn_world_unlock();
}

static void before_fork(void)
{
    /* The child's only thread will have the process's id; its record remembers the truth. */
    if (world.threads || mdn_os_thread_id() != mdn_os_process_id())
        mdn_thread_attach();
    mdn_world_lock();
}

static void after_fork(bool in_child)
{
    if (in_child)
        mdn_world_forget_answers();
    for (struct mdn_thread *thread = world.threads, *next; in_child && thread; thread = next) {
        next = thread->next;
        if (thread == mdn_this_thread)
            thread->id = mdn_os_thread_id();
        else
            mdn_thread_remove(thread);
    }
    mdn_world_unlock();
}

void mdn_world_start(void (*release)(struct mdn_thread *thread, bool abandoned))
{
    static struct mdn_fork_client fork_client = {.before = before_fork, .after = after_fork};
    world.release = release ? release : world.release;
    if (world.started)
        return;
    mdn_libc_learn();
    mdn_os_clock_use_vdso();
    mdn_os_watch_for_vfork();
    mdn_os_pin_this_object();
    mdn_fork_add_client(&fork_client);
    mdn_os_thread_exit_start();
    mdn_store_release(&world.started, true);
}

bool mdn_world_has_started(void)
{
    return mdn_load_acquire(&world.started);
}
