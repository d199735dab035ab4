#include "stack/store.h"

#include "heap/fork.h"
#include "os/lock.h"
#include "os/memory.h"
#include "stack/stack.h"

static struct mdn_lock lock;
static MDN_THREAD_LOCAL bool inside;
static struct mdn_range room;
static size_t mapped_bytes;

bool mdn_store_lock(void)
{
    if (inside)
        return false;
    inside = true;
    mdn_compiler_fence();
    mdn_lock_acquire(&lock, MDN_RANK_STACKS);
    return true;
}

void mdn_store_unlock(void)
{
    mdn_lock_release(&lock);
    mdn_compiler_fence();
    inside = false;
}

void *mdn_store_alloc(size_t bytes)
{
    mdn_assert_held(&lock);
    bytes = mdn_align_up(bytes, sizeof(uintptr_t));
    if (bytes > room.end - room.start) {
        size_t more_bytes = mdn_max(bytes, mdn_max(MDN_MIB, mapped_bytes / 2));
        uintptr_t more = (uintptr_t)mdn_os_map(more_bytes);
        if (!more)
            return NULL;
        room = (struct mdn_range){more, more + more_bytes};
        mapped_bytes += more_bytes;
    }
    room.start += bytes;
    return (void *)(room.start - bytes);
}

uint32_t mdn_directory_add(struct mdn_directory *directory, void *record)
{
    mdn_assert_held(&lock);
    uint32_t number = directory->count + 1;
    if (number / MDN_DIRECTORY_FAN == MDN_DIRECTORY_FAN)
        return 0;
    void ***leaf = &directory->leaves[number / MDN_DIRECTORY_FAN];
    if (!*leaf && !(*leaf = mdn_store_alloc(MDN_DIRECTORY_FAN * sizeof **leaf)))
        return 0;
    (*leaf)[number % MDN_DIRECTORY_FAN] = record;
    mdn_store_release(&directory->count, number);
    return number;
}

static void before_fork(void)
{
    mdn_lock_before_fork(&lock, MDN_RANK_STACKS);
}

static void after_fork(bool in_child)
{
    (void)in_child;
    mdn_lock_after_fork(&lock);
}

void mdn_stack_start(void)
{
    static struct mdn_fork_client client = {before_fork, after_fork, NULL};
    static bool has_started;
    if (!has_started)
        mdn_fork_add_client(&client);
    has_started = true;
}
