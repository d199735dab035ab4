#include "malloc/thread_heap.h"

#include <pthread.h>

#include "heap/fork.h"
#include "heap/meta.h"
#include "heap/pages.h"
#include "heap/purge.h"
#include "os/thread.h"

static const struct mdn_cache no_cache = {.owner = UINT32_MAX};

MDN_THREAD_LOCAL struct mdn_cache *mdn_thread_cache = (struct mdn_cache *)&no_cache;

static struct {
    struct mdn_lock lock;
    struct mdn_thread_heap *all, *orphans, *next_to_reap;
    pthread_key_t exit_key;
    bool has_exit_key;
} registry;

struct mdn_thread_heap *mdn_thread_heap_first(void)
{
    return mdn_load_acquire(&registry.all);
}

static void add_orphan(struct mdn_thread_heap *heap)
{
    heap->thread_id = 0;
    mdn_store(&heap->next_orphan, registry.orphans);
    mdn_store_release(&registry.orphans, heap);
}

/* A thread may come back to us after its last key destructor, and then ends with no word. Those
   of another process are not asked after: a raw fork gave the survivor a new id. */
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
    enum { REAP_TRIES = 4 };
    for (int tries = 0; tries < REAP_TRIES && registry.all && !registry.orphans; tries++) {
        struct mdn_thread_heap *heap = registry.next_to_reap ? registry.next_to_reap : registry.all;
        registry.next_to_reap = heap->next;
        reap_if_gone(heap);
    }
    struct mdn_thread_heap **link = &registry.orphans;
    const struct mdn_thread_heap *preferred =
        preferred_owner ? mdn_meta_of_handle(preferred_owner) : NULL;
    while (preferred && !preferred->thread_id && *link != preferred)
        link = &(*link)->next_orphan;
    struct mdn_thread_heap *heap = *link;
    if (heap)
        mdn_store(link, heap->next_orphan);
    return heap;
}

static struct mdn_thread_heap *create(void)
{
    mdn_lock_acquire(&mdn_pages.lock);
    struct mdn_thread_heap *heap = mdn_meta_alloc_forever(sizeof *heap);
    mdn_lock_release(&mdn_pages.lock);
    if (heap) {
        heap->cache.owner = mdn_meta_handle(heap);
        heap->next = registry.all;
        mdn_store_release(&registry.all, heap);
    }
    return heap;
}

static void claim(struct mdn_thread_heap *heap)
{
    heap->process_id = mdn_os_process_id();
    heap->thread_id = mdn_os_thread_id();
}

struct mdn_thread_heap *mdn_thread_heap_attach(uint32_t preferred_owner)
{
    mdn_lock_acquire(&registry.lock);
    struct mdn_thread_heap *heap = take_orphan(preferred_owner);
    if (heap || (heap = create()))
        claim(heap);
    mdn_lock_release(&registry.lock);
    if (!heap)
        return NULL;
    /* First, because setting a key may allocate. */
    mdn_thread_cache = &heap->cache;
    if (mdn_load_acquire(&registry.has_exit_key))
        pthread_setspecific(registry.exit_key, heap);
    return heap;
}

/* The key's value only makes libc call this. A value set after a thread's last destructor stays in
   its cached stack, where a later thread finds it, and by then that heap is someone else's. */
static void detach(void *unused)
{
    (void)unused;
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    if (!heap)
        return;
    mdn_thread_cache = (struct mdn_cache *)&no_cache;
    mdn_cache_drain(heap);
    mdn_lock_acquire(&registry.lock);
    add_orphan(heap);
    mdn_lock_release(&registry.lock);
}

struct mdn_thread_heap *mdn_thread_heap_orphan_with(unsigned size_class)
{
    enum { ORPHANS_TRIED = 8 };
    struct mdn_thread_heap *heap = mdn_load_acquire(&registry.orphans);
    for (int tried = 0; heap && tried < ORPHANS_TRIED; tried++) {
        if (mdn_thread_heap_may_have(heap, size_class))
            return heap;
        heap = mdn_load(&heap->next_orphan);
    }
    return NULL;
}

static void drop_spares(struct mdn_thread_heap *heap)
{
    for (unsigned size_class = 1; size_class < MDN_CLASS_COUNT; size_class++)
        mdn_shelves_drop_spare(heap, size_class);
}

void mdn_thread_heap_drain_all(void)
{
    struct mdn_thread_heap *heap;
    for (heap = mdn_thread_heap_first(); heap; heap = heap->next) {
        if (heap == mdn_thread_heap_current())
            mdn_cache_drain(heap);
        else if (mdn_cache_bytes(heap))
            mdn_cache_drain_idle(heap);
    }
    for (heap = mdn_thread_heap_first(); heap; heap = heap->next)
        drop_spares(heap);
}

static size_t tick(void)
{
    size_t young_bytes = 0;
    /* The first barrier registers with the kernel, which is slow: not under a cache's lock. */
    mdn_os_barrier_all_threads();
    for (struct mdn_thread_heap *heap = mdn_thread_heap_first(); heap; heap = heap->next) {
        mdn_lock_acquire(&heap->cache_lock);
        unsigned idle_ticks = heap->idle_ticks++;
        mdn_lock_release(&heap->cache_lock);
        if (idle_ticks == 1) {
            mdn_cache_drain_idle(heap);
            drop_spares(heap);
        }
        young_bytes += mdn_shelves_age(heap, 1);
    }
    return young_bytes;
}

static void before_fork(void)
{
    struct mdn_thread_heap *heap;
    mdn_lock_before_fork(&registry.lock);
    for (heap = registry.all; heap; heap = heap->next)
        mdn_lock_before_fork(&heap->cache_lock);
    for (heap = registry.all; heap; heap = heap->next)
        mdn_lock_before_fork(&heap->shelf_lock);
}

/* In the child, the other threads' caches are left full, since draining them would copy pages
   for a child that will probably exec. A cell that one was just taking or putting is lost. */
static void after_fork(bool in_child)
{
    for (struct mdn_thread_heap *heap = registry.all; heap; heap = heap->next) {
        mdn_lock_after_fork(&heap->shelf_lock);
        mdn_lock_after_fork(&heap->cache_lock);
        if (in_child && heap == mdn_thread_heap_current())
            claim(heap);
        else if (in_child && heap->thread_id)
            add_orphan(heap);
    }
    mdn_lock_after_fork(&registry.lock);
}

void mdn_thread_heap_start(void)
{
    static struct mdn_fork_client fork_client = {.before = before_fork, .after = after_fork};
    static struct mdn_purge_client purge_client = {.tick = tick};
    mdn_fork_add_client(&fork_client);
    mdn_purge_add_client(&purge_client);
    mdn_store_release(&registry.has_exit_key, pthread_key_create(&registry.exit_key, detach) == 0);
}
