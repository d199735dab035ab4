#include "malloc/thread_heap.h"

#include "heap/fork.h"
#include "heap/heap.h"
#include "heap/meta.h"
#include "heap/purge.h"
#include "os/stalled_fork.h"
#include "os/thread.h"
#include "os/thread_exit.h"

static const struct mdn_cache no_cache = {.owner = UINT32_MAX};

MDN_THREAD_LOCAL struct mdn_cache *mdn_thread_cache = (struct mdn_cache *)&no_cache;

struct mdn_lock mdn_cache_gate, mdn_shelf_gate;

static struct {
    struct mdn_lock lock;
    struct mdn_thread_heap *all, *orphans, *next_to_reap;
} registry;

struct mdn_thread_heap *mdn_thread_heap_first(void)
{
    return mdn_load_acquire(&registry.all);
}

static void add_orphan(struct mdn_thread_heap *heap)
{
    mdn_assert_held(&registry.lock);
    mdn_assert(heap->thread_id && heap != mdn_thread_heap_current());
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
    mdn_assert_held(&registry.lock);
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
    mdn_assert(!heap || !heap->thread_id);
    if (heap)
        mdn_store(link, heap->next_orphan);
    return heap;
}

static struct mdn_thread_heap *create(void)
{
    struct mdn_thread_heap *heap = mdn_meta_alloc_forever(sizeof *heap);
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

static void detach(void)
{
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    if (!heap)
        return;
    mdn_thread_cache = (struct mdn_cache *)&no_cache;
    mdn_cache_drain(heap);
    mdn_lock_acquire(&registry.lock, MDN_RANK_REGISTRY);
    add_orphan(heap);
    mdn_lock_release(&registry.lock);
}

struct mdn_thread_heap *mdn_thread_heap_attach(uint32_t preferred_owner)
{
    mdn_lock_acquire(&registry.lock, MDN_RANK_REGISTRY);
    struct mdn_thread_heap *heap = take_orphan(preferred_owner);
    if (heap || (heap = create()))
        claim(heap);
    mdn_lock_release(&registry.lock);
    if (!heap)
        return NULL;
    /* First, because asking for the hook may allocate. */
    mdn_thread_cache = &heap->cache;
    mdn_os_at_thread_exit(detach);
    return heap;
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

/* A program with one thread may fork in a signal handler, which has perhaps interrupted the holder
   of one of our locks. The fork would then wait for ever for a purger that held one lock and wanted
   that one. So the purger takes both locks of an only heap together, or neither, and destroys no
   span until it has released them. False if they were never both free. */
static bool begin_visit(struct mdn_thread_heap *heap)
{
    enum { TRIES = 50 };
    if (heap->next || heap != mdn_thread_heap_first())
        return true;
    for (int tries = 0; tries < TRIES; tries++) {
        if (mdn_gate_try(&mdn_cache_gate, &heap->cache_lock, MDN_RANK_CACHE)) {
            if (mdn_thread_heap_try_shelves(heap)) {
                mdn_lock_make_reentrant(&heap->cache_lock);
                mdn_lock_make_reentrant(&heap->shelf_lock);
                return true;
            }
            mdn_lock_release(&heap->cache_lock);
        }
        mdn_os_sleep(MDN_NS_PER_MS / 50);
    }
    return false;
}

static void end_visit(struct mdn_thread_heap *heap)
{
    if (!mdn_lock_is_mine_reentrantly(&heap->cache_lock))
        return;
    struct mdn_span *emptied = heap->emptied;
    heap->emptied = NULL;
    mdn_lock_release_reentrant(&heap->shelf_lock);
    mdn_lock_release_reentrant(&heap->cache_lock);
    mdn_span_destroy_chain(emptied);
}

size_t mdn_thread_heap_age_shelves(struct mdn_thread_heap *heap, unsigned ticks)
{
    size_t young_bytes = 0;
    for (unsigned size_class = 1; size_class < MDN_CLASS_COUNT; size_class++) {
        bool has_more = mdn_thread_heap_may_have(heap, size_class);
        for (unsigned step = ticks; has_more && begin_visit(heap); step = 0) {
            has_more = mdn_shelves_age(heap, size_class, step, &young_bytes);
            end_visit(heap);
        }
    }
    return young_bytes;
}

static void age_cache(struct mdn_thread_heap *heap)
{
    mdn_thread_heap_lock_cache(heap);
    unsigned idle_ticks = heap->idle_ticks++;
    mdn_lock_release(&heap->cache_lock);
    if (idle_ticks != 1)
        return;
    /* The first barrier registers with the kernel, which is slow: not under a cache's lock. */
    static bool has_tried_barrier;
    if (!__atomic_exchange_n(&has_tried_barrier, true, __ATOMIC_RELAXED))
        mdn_os_barrier_all_threads();
    if (!begin_visit(heap))
        return;
    mdn_cache_drain_idle(heap);
    drop_spares(heap);
    end_visit(heap);
}

static size_t age(unsigned ticks)
{
    size_t young_bytes = 0;
    for (struct mdn_thread_heap *heap = mdn_thread_heap_first(); heap; heap = heap->next) {
        age_cache(heap);
        young_bytes += mdn_thread_heap_age_shelves(heap, ticks);
    }
    return young_bytes;
}

/* It only reads the heaps, since a write would have the kernel copy a page of each. */
static void lock_for_fork(void)
{
    struct mdn_thread_heap *heap;
    mdn_lock_before_fork(&registry.lock, MDN_RANK_REGISTRY);
    mdn_lock_before_fork(&mdn_cache_gate, MDN_RANK_CACHE);
    for (heap = registry.all; heap; heap = heap->next)
        mdn_gate_drain(&heap->cache_lock, MDN_RANK_CACHE);
    mdn_lock_before_fork(&mdn_shelf_gate, MDN_RANK_SHELF);
    for (heap = registry.all; heap; heap = heap->next)
        mdn_gate_drain(&heap->shelf_lock, MDN_RANK_SHELF);
}

static void unlock_after_fork(void)
{
    mdn_lock_after_fork(&mdn_shelf_gate);
    mdn_lock_after_fork(&mdn_cache_gate);
    mdn_lock_after_fork(&registry.lock);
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
    for (struct mdn_thread_heap *heap = registry.all; in_child && heap; heap = heap->next) {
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

void mdn_thread_heap_start(void)
{
    static struct mdn_fork_client fork_client = {.before = before_fork, .after = after_fork};
    static struct mdn_purge_client purge_client = {.age = age};
    mdn_fork_add_client(&fork_client);
    mdn_purge_add_client(&purge_client);
    mdn_os_thread_exit_start();
}
