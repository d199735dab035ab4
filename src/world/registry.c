#include "world/registry.h"

#include <string.h>
#include <sys/auxv.h>

#include "heap/heap.h"
#include "heap/meta.h"
#include "os/thread.h"

MDN_THREAD_LOCAL struct mdn_thread *mdn_this_thread;
void (*mdn_thread_release)(struct mdn_thread *thread, bool abandoned);
struct mdn_recursive_lock mdn_the_world_lock;

static struct {
    struct mdn_thread *threads, *spare, *last_made;
    uint64_t listed_ns;
} world;

void mdn_world_lock(void)
{
    mdn_world_lock_inline();
}

void mdn_world_unlock(void)
{
    mdn_world_unlock_inline();
}

void mdn_world_wake_lock_waiters(void)
{
    mdn_lock_wake(&mdn_the_world_lock.lock);
    mdn_heap_wake_waiters();
}

struct mdn_thread *mdn_thread_first(void)
{
    mdn_assert_world_locked();
    return world.threads;
}

bool mdn_thread_any_was_added(void)
{
    return mdn_load(&world.last_made);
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
    mdn_assert_world_locked();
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
    thread->answered_ns = world.listed_ns;
    thread->next = world.threads;
    thread->link = &world.threads;
    if (thread->next)
        thread->next->link = &thread->next;
    world.threads = thread;
    return thread;
}

void mdn_threads_note_all_known(void)
{
    world.listed_ns = mdn_os_now_ns();
}

void mdn_thread_remove(struct mdn_thread *thread)
{
    mdn_assert_world_locked();
    if (thread->attached && mdn_thread_release)
        mdn_thread_release(thread, thread != mdn_this_thread);
    if (thread->handle)
        *thread->handle = NULL;
    *thread->link = thread->next;
    if (thread->next)
        thread->next->link = thread->link;
    mdn_store(&thread->id, 0);
    thread->next = world.spare;
    world.spare = thread;
}

uintptr_t mdn_thread_stack_top(const struct mdn_thread *thread)
{
    /* The kernel's random bytes lie above the arguments; libc puts other threads' descriptors
       at the top of their stacks. */
    return thread->is_main ? mdn_align_down(getauxval(AT_RANDOM), 16) : thread->thread_pointer;
}
