/* Each thread that uses malloc has a heap: a cache and the spans behind it. A heap outlives its
   thread as an orphan, until a new thread takes it over.

   Lock order: the registry, a cache lock, a shelf lock, the page heap's. */
#ifndef MDN_MALLOC_THREAD_HEAP_H
#define MDN_MALLOC_THREAD_HEAP_H

#include "heap/space.h"
#include "malloc/shelves.h"
#include "os/lock.h"

struct mdn_thread_heap {
    struct mdn_cache cache;

    /* Keeps the owner's slow paths and other threads' draining apart. */
    struct mdn_lock cache_lock;
    unsigned idle_ticks;
    size_t grown_bytes;                         /* owner only */
    struct mdn_entry *tidy_tops[MDN_BIN_COUNT]; /* at the last tidying; NULL if used since */

    _Alignas(MDN_CACHE_LINE_BYTES) struct mdn_lock shelf_lock;
    size_t cell_bytes, free_bytes, reported_free_bytes;
    struct mdn_span *emptied; /* a chain, to be destroyed once the lock is open */
    struct mdn_space space;
    uint32_t span_counts[MDN_CLASS_COUNT];

    /* The registry's. */
    _Alignas(MDN_CACHE_LINE_BYTES) struct mdn_thread_heap *next;
    struct mdn_thread_heap *next_orphan;
    int process_id, thread_id; /* thread_id is 0 in an orphan */
};

/* Stand for every heap's two locks across fork. */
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

/* The calling thread's cache. Until it has one, a constant cache whose bins are all zero. */
extern MDN_HIDDEN MDN_THREAD_LOCAL struct mdn_cache *mdn_thread_cache;

/* The calling thread's heap, or NULL if it has none. */
static inline struct mdn_thread_heap *mdn_thread_heap_current(void)
{
    return mdn_thread_cache->owner == UINT32_MAX ? NULL
                                                 : (struct mdn_thread_heap *)mdn_thread_cache;
}

/* Gives the calling thread a heap; NULL when memory runs out. A thread that begins by freeing an
   orphan's block has probably inherited its work, so it names that owner and gets that heap. */
struct mdn_thread_heap *mdn_thread_heap_attach(uint32_t preferred_owner);

/* The newest heap; the others follow by `next`. Heaps are never freed, so this needs no lock. */
struct mdn_thread_heap *mdn_thread_heap_first(void);

/* A hint, with no lock: whether a shelf has spans. */
__attribute__((no_sanitize("thread"))) static inline bool
mdn_thread_heap_may_have(const struct mdn_thread_heap *heap, unsigned size_class)
{
    return heap->space.offers[size_class].first;
}

/* A hint too: a recent orphan with free cells of this class, or NULL. */
struct mdn_thread_heap *mdn_thread_heap_orphan_with(unsigned size_class);

/* Takes back what all threads have cached, so that their spans can empty. */
void mdn_thread_heap_drain_all(void);

/* As mdn_shelves_age, for all of a heap's shelves. Gives the free bytes that are still too young.
 */
size_t mdn_thread_heap_age_shelves(struct mdn_thread_heap *heap, unsigned ticks);

/* Sets up thread exit, fork and purging. Once, from a constructor. */
void mdn_thread_heap_start(void);

#endif
