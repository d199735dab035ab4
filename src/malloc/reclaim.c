#include "malloc/reclaim.h"

#include "heap/heap.h"
#include "malloc/cache.h"
#include "malloc/large.h"
#include "malloc/quarantine.h"
#include "malloc/shelves.h"
#include "os/thread.h"

void mdn_reclaim_grants(struct mdn_thread_heap *heap)
{
    mdn_budget_revoke(&heap->budget);
    mdn_store(&heap->budget.is_revoked, false);
    mdn_cache_shrink(heap);
    mdn_large_shrink(heap);
}

static void drop_spares(struct mdn_shelves *shelves)
{
    for (unsigned size_class = 1; size_class < MDN_CLASS_COUNT; size_class++)
        mdn_shelves_drop_spare(shelves, size_class);
}

void mdn_reclaim_caches(void)
{
    struct mdn_thread_heap *heap;
    bool any_is_closed = false;
    if (mdn_malloc_quarantine.release)
        mdn_malloc_quarantine.release();
    for (heap = mdn_thread_heap_first(); heap; heap = heap->next) {
        mdn_large_drain(heap);
        if (heap == mdn_thread_heap_current()) {
            mdn_cache_drain(heap);
        } else if (mdn_cache_count(heap, NULL).cached_bytes) {
            mdn_cache_close(heap);
            any_is_closed = true;
        }
    }
    if (any_is_closed) {
        struct mdn_cache_fence fence = mdn_cache_fence();
        for (heap = mdn_thread_heap_first(); heap; heap = heap->next)
            mdn_cache_drain_closed(heap, fence);
    }
    for (struct mdn_shelves *shelves = mdn_shelves_first(); shelves; shelves = shelves->next)
        drop_spares(shelves);
}

/* The locks that a visit holds, or NULLs. */
struct visit {
    struct mdn_thread_heap *heap;
    struct mdn_shelves *shelves;
};

/* A program with one thread may fork in a signal handler, which has perhaps interrupted the holder
   of one of our locks. The fork would then wait for ever for a purger that held one lock and wanted
   that one. So the purger takes both locks of an only thread together, or neither, and destroys no
   span until it has released them. A visit to private shelves needs neither. False if they were
   never both free. */
static bool begin_visit(struct visit *visit, bool is_private)
{
    enum { TRIES = 50 };
    struct mdn_thread_heap *heap = mdn_thread_heap_first();
    struct mdn_shelves *shelves = mdn_load_acquire(&mdn_all_shelves.newest_public);
    *visit = (struct visit){NULL, NULL};
    if (is_private || !heap || !shelves || heap->next || shelves->next_public)
        return true;
    for (int tries = 0; tries < TRIES; tries++) {
        if (mdn_gate_try(&mdn_cache_gate, &heap->cache_lock, MDN_RANK_CACHE)) {
            if (mdn_shelves_try_lock(shelves)) {
                mdn_lock_make_reentrant(&heap->cache_lock);
                mdn_lock_make_reentrant(&shelves->lock);
                *visit = (struct visit){heap, shelves};
                return true;
            }
            mdn_lock_release(&heap->cache_lock);
        }
        mdn_os_sleep(MDN_NS_PER_MS / 50);
    }
    return false;
}

static void end_visit(struct visit visit)
{
    if (!visit.heap)
        return;
    struct mdn_span *emptied = visit.shelves->emptied;
    visit.shelves->emptied = NULL;
    mdn_lock_release_reentrant(&visit.shelves->lock);
    mdn_lock_release_reentrant(&visit.heap->cache_lock);
    mdn_span_destroy_chain(emptied);
}

size_t mdn_reclaim_shelves(unsigned ticks)
{
    size_t young_bytes = 0;
    for (struct mdn_shelves *shelves = mdn_shelves_first(); shelves; shelves = shelves->next)
        for (unsigned size_class = 1; size_class < MDN_CLASS_COUNT; size_class++)
            if (mdn_shelves_may_have(shelves, size_class))
                young_bytes += mdn_shelves_age(shelves, size_class, ticks);
    return young_bytes;
}

/* Only the owner can shrink its bins, so its next free is sent to the slow path. Returns the bytes
   that it had. More than one tick at once means that memory is short, or that time has passed. */
static size_t revoke_grants(struct mdn_thread_heap *heap, unsigned ticks)
{
    if (mdn_large_is_busy(heap) && ticks == 1)
        return mdn_load(&heap->budget.granted_bytes);
    size_t bytes = mdn_budget_revoke(&heap->budget);
    if (bytes)
        mdn_store(&heap->cache.fast_owner, MDN_NO_OWNER);
    if (mdn_load(&heap->budget.is_revoked))
        mdn_large_drain(heap);
    return bytes;
}

/* True once, when the owner has been through a whole tick without a slow path. */
static bool has_become_idle(struct mdn_thread_heap *heap)
{
    mdn_thread_heap_lock_cache(heap);
    unsigned idle_ticks = heap->idle_ticks++;
    mdn_lock_release(&heap->cache_lock);
    return idle_ticks == 1;
}

static void drain_closed_caches(void)
{
    struct mdn_cache_fence fence = mdn_cache_fence();
    struct visit visit;
    for (struct mdn_thread_heap *heap = mdn_thread_heap_first(); heap && begin_visit(&visit, false);
         heap = heap->next) {
        mdn_cache_drain_closed(heap, fence);
        end_visit(visit);
    }
    for (struct mdn_shelves *shelves = mdn_shelves_first();
         shelves && begin_visit(&visit, shelves->is_private); shelves = shelves->next) {
        drop_spares(shelves);
        end_visit(visit);
    }
}

size_t mdn_reclaim_idle(unsigned ticks)
{
    size_t granted_bytes = 0;
    bool any_is_closed = false;
    for (struct mdn_thread_heap *heap = mdn_thread_heap_first(); heap; heap = heap->next) {
        granted_bytes += revoke_grants(heap, ticks);
        if (has_become_idle(heap)) {
            mdn_cache_close(heap);
            any_is_closed = true;
        }
    }
    if (any_is_closed)
        drain_closed_caches();
    return granted_bytes + mdn_reclaim_shelves(ticks);
}
