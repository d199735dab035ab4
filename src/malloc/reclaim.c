#include "malloc/reclaim.h"

#include "heap/heap.h"
#include "malloc/cache.h"
#include "malloc/shelves.h"
#include "os/thread.h"

static void drop_spares(struct mdn_thread_heap *heap)
{
    for (unsigned size_class = 1; size_class < MDN_CLASS_COUNT; size_class++)
        mdn_shelves_drop_spare(heap, size_class);
}

void mdn_reclaim_caches(void)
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

size_t mdn_reclaim_shelves(struct mdn_thread_heap *heap, unsigned ticks)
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
    /* Once, when the owner has been through a whole tick without a slow path. */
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

size_t mdn_reclaim_idle(unsigned ticks)
{
    size_t young_bytes = 0;
    for (struct mdn_thread_heap *heap = mdn_thread_heap_first(); heap; heap = heap->next) {
        age_cache(heap);
        young_bytes += mdn_reclaim_shelves(heap, ticks);
    }
    return young_bytes;
}
