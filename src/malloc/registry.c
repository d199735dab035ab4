#include "malloc/registry.h"

#include "heap/fork.h"
#include "heap/meta.h"
#include "malloc/cache.h"
#include "os/stalled_fork.h"
#include "os/thread.h"
#include "os/thread_exit.h"

static struct mdn_lock lock;
static struct mdn_thread_heap *next_to_reap;

static void add_orphan(struct mdn_thread_heap *heap)
{
    mdn_assert_held(&lock);
    mdn_assert(heap->thread_id && heap != mdn_thread_heap_current());
    heap->thread_id = 0;
    mdn_store(&heap->next_orphan, mdn_thread_heaps.orphans);
    mdn_store_release(&mdn_thread_heaps.orphans, heap);
}

/* A thread that allocates after its last key destructor gets a heap that nothing detaches. So ask
   the kernel whether the owner still exists. Heaps claimed in another process are skipped: after a
   raw fork the surviving thread has a new id, and would seem to be gone. */
static void reap_if_gone(struct mdn_thread_heap *heap)
{
    if (heap->thread_id && heap->process_id == mdn_os_process_id() &&
        mdn_os_thread_is_gone(heap->thread_id)) {
        mdn_cache_drain(heap);
        add_orphan(heap);
    }
}

static struct mdn_thread_heap *take_orphan(uint32_t preferred_owner)
{
    mdn_assert_held(&lock);
    enum { REAP_TRIES = 4 };
    for (int tries = 0; tries < REAP_TRIES && mdn_thread_heaps.all && !mdn_thread_heaps.orphans;
         tries++) {
        struct mdn_thread_heap *heap = next_to_reap ? next_to_reap : mdn_thread_heaps.all;
        next_to_reap = heap->next;
        reap_if_gone(heap);
    }
    struct mdn_thread_heap **link = &mdn_thread_heaps.orphans;
    const struct mdn_thread_heap *preferred =
        preferred_owner ? mdn_meta_of_handle(preferred_owner) : NULL;
    while (preferred && !preferred->thread_id && *link != preferred)
        link = &(*link)->next_orphan;
    struct mdn_thread_heap *heap = *link;
    mdn_assert(!heap || !heap->thread_id);
    if (heap)
        mdn_store(link, heap->next_orphan);
    return heap;
}

static struct mdn_thread_heap *create(void)
{
    mdn_assert_held(&lock);
    struct mdn_thread_heap *heap = mdn_meta_alloc_forever(sizeof *heap);
    if (heap) {
        heap->cache.owner = heap->cache.fast_owner = mdn_meta_handle(heap);
        heap->next = mdn_thread_heaps.all;
        mdn_store_release(&mdn_thread_heaps.all, heap);
    }
    return heap;
}

static void claim(struct mdn_thread_heap *heap)
{
    heap->process_id = mdn_os_process_id();
    heap->thread_id = mdn_os_thread_id();
}

static void detach(void)
{
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    if (!heap)
        return;
    mdn_thread_cache = (struct mdn_cache *)&mdn_no_cache;
    mdn_cache_drain(heap);
    mdn_lock_acquire(&lock, MDN_RANK_REGISTRY);
    add_orphan(heap);
    mdn_lock_release(&lock);
}

struct mdn_thread_heap *mdn_registry_attach(uint32_t preferred_owner)
{
    mdn_assert(!mdn_thread_heap_current());
    mdn_lock_acquire(&lock, MDN_RANK_REGISTRY);
    struct mdn_thread_heap *heap = take_orphan(preferred_owner);
    if (heap || (heap = create()))
        claim(heap);
    mdn_lock_release(&lock);
    if (!heap)
        return NULL;
    /* In this order, because registering the exit hook may call malloc. */
    mdn_thread_cache = &heap->cache;
    mdn_os_at_thread_exit(detach);
    return heap;
}

/* Closes the gates and waits for each heap's locks to be free. Taking those locks instead would
   write to every heap, and cost a copy-on-write fault for each. */
static void lock_for_fork(void)
{
    struct mdn_thread_heap *heap;
    mdn_lock_before_fork(&lock, MDN_RANK_REGISTRY);
    mdn_lock_before_fork(&mdn_cache_gate, MDN_RANK_CACHE);
    for (heap = mdn_thread_heaps.all; heap; heap = heap->next)
        mdn_gate_drain(&heap->cache_lock, MDN_RANK_CACHE);
    mdn_lock_before_fork(&mdn_shelf_gate, MDN_RANK_SHELF);
    for (heap = mdn_thread_heaps.all; heap; heap = heap->next)
        mdn_gate_drain(&heap->shelf_lock, MDN_RANK_SHELF);
}

static void unlock_after_fork(void)
{
    mdn_lock_after_fork(&mdn_shelf_gate);
    mdn_lock_after_fork(&mdn_cache_gate);
    mdn_lock_after_fork(&lock);
}

/* See os/stalled_fork.h. */
static void lend_locks(void)
{
    mdn_fork_unlock_heap();
    unlock_after_fork();
    mdn_os_sleep(MDN_NS_PER_MS);
    lock_for_fork();
    mdn_fork_lock_heap();
}

static void before_fork(void)
{
    lock_for_fork();
    mdn_stalled_fork_watch(lend_locks);
}

/* In the child, the other threads' caches are left full, since draining them would copy pages
   for a child that will probably exec. A cell that one was just taking or putting is lost. */
static void after_fork(bool in_child)
{
    for (struct mdn_thread_heap *heap = mdn_thread_heaps.all; in_child && heap; heap = heap->next) {
        mdn_lock_reset_unless_mine(&heap->shelf_lock);
        mdn_lock_reset_unless_mine(&heap->cache_lock);
        if (heap == mdn_thread_heap_current())
            claim(heap);
        else if (heap->thread_id)
            add_orphan(heap);
    }
    mdn_stalled_fork_unwatch(in_child);
    unlock_after_fork();
}

void mdn_registry_start(void)
{
    static struct mdn_fork_client fork_client = {.before = before_fork, .after = after_fork};
    mdn_fork_add_client(&fork_client);
    mdn_os_thread_exit_start();
}
