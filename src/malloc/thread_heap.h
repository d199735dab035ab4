/* Each thread that uses malloc has a heap: a cache (cache.h) and the spans behind it (shelves.h).
   A heap whose thread has ended is an orphan (registry.h).

   Lock order: the registry, a cache lock, a shelf lock, the page heap's. */
#ifndef MDN_MALLOC_THREAD_HEAP_H
#define MDN_MALLOC_THREAD_HEAP_H

#include "heap/space.h"
#include "malloc/bin.h"
#include "os/lock.h"

struct mdn_thread_heap {
    struct mdn_cache cache;

    /* Held in the owner's slow paths, and by another thread that drains the cache. */
    struct mdn_lock cache_lock;
    unsigned idle_ticks;
    size_t grown_bytes;                         /* owner only */
    struct mdn_entry *tidy_tops[MDN_BIN_COUNT]; /* at the last tidying; NULL if used since */

    _Alignas(MDN_CACHE_LINE_BYTES) struct mdn_lock shelf_lock;
    size_t cell_bytes, free_bytes, reported_free_bytes;
    struct mdn_span *emptied; /* a chain, to be destroyed once the lock is released */
    struct mdn_space space;
    uint32_t span_counts[MDN_CLASS_COUNT];

    /* Under the registry's lock. */
    _Alignas(MDN_CACHE_LINE_BYTES) struct mdn_thread_heap *next;
    struct mdn_thread_heap *next_orphan;
    int process_id, thread_id; /* thread_id is 0 in an orphan */
};

/* While fork holds a gate, no thread can take that lock of any heap. */
extern MDN_HIDDEN struct mdn_lock mdn_cache_gate, mdn_shelf_gate;

static inline void mdn_thread_heap_lock_cache(struct mdn_thread_heap *heap)
{
    mdn_gate_pass(&mdn_cache_gate, &heap->cache_lock, MDN_RANK_CACHE);
}

static inline void mdn_thread_heap_lock_shelves(struct mdn_thread_heap *heap)
{
    mdn_gate_pass(&mdn_shelf_gate, &heap->shelf_lock, MDN_RANK_SHELF);
}

static inline bool mdn_thread_heap_try_shelves(struct mdn_thread_heap *heap)
{
    return mdn_gate_try(&mdn_shelf_gate, &heap->shelf_lock, MDN_RANK_SHELF);
}

/* The calling thread's cache. Until it has one, mdn_no_cache, whose bins are all zero. */
extern MDN_HIDDEN MDN_THREAD_LOCAL struct mdn_cache *mdn_thread_cache;
extern MDN_HIDDEN const struct mdn_cache mdn_no_cache;

/* The calling thread's heap, or NULL if it has none. */
static inline struct mdn_thread_heap *mdn_thread_heap_current(void)
{
    return mdn_thread_cache->owner == MDN_NO_OWNER ? NULL
                                                   : (struct mdn_thread_heap *)mdn_thread_cache;
}

/* The registry writes these under its lock, with release stores. Heaps are never freed, so a
   reader needs no lock. */
extern MDN_HIDDEN struct mdn_thread_heaps {
    struct mdn_thread_heap *all, *orphans;
} mdn_thread_heaps;

/* The newest heap; the others follow by `next`. */
static inline struct mdn_thread_heap *mdn_thread_heap_first(void)
{
    return mdn_load_acquire(&mdn_thread_heaps.all);
}

/* A hint, with no lock: whether a shelf has spans. */
__attribute__((no_sanitize("thread"))) static inline bool
mdn_thread_heap_may_have(const struct mdn_thread_heap *heap, unsigned size_class)
{
    return heap->space.offers[size_class].first;
}

/* A hint too: a recent orphan with free cells of this class, or NULL. */
struct mdn_thread_heap *mdn_thread_heap_orphan_with(unsigned size_class);

#endif
