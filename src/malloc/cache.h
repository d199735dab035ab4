/* The slow paths of a thread's cache: refilling, overflowing and draining its bins.

   A thread reuses small cells only from its own shelves. A remote free, of any other small cell,
   waits in the outbox and is returned in a batch, so that two threads do not keep writing the same
   line of state bytes.

   The owner runs the fast paths of bin.h with no lock, and everything here under the cache lock.
   Another thread may drain the bins under that lock: mdn_cache_close has the protocol, and
   tests/models/drain.pml checks it. */
#ifndef MDN_MALLOC_CACHE_H
#define MDN_MALLOC_CACHE_H

#include "malloc/thread_heap.h"

/* For the heap's own thread. */

/* When the bin is empty. NULL when memory runs out. */
void *mdn_cache_refill_and_take(struct mdn_thread_heap *heap, unsigned size_class);

/* When the bin, or the outbox, is full. */
void mdn_cache_make_room_and_put(struct mdn_thread_heap *heap, unsigned bin_index,
                                 struct mdn_entry entry);

/* Empties the bins that have not been used since the last call. */
void mdn_cache_tidy(struct mdn_thread_heap *heap);

/* Takes from the bins what they had by the budget's grants. */
void mdn_cache_shrink(struct mdn_thread_heap *heap);

/* Empties every bin. Also for a heap with no thread. */
void mdn_cache_drain(struct mdn_thread_heap *heap);

/* For any thread. */

/* These three steps empty every bin but for its top cell, with no help from the owner. One fence
   serves any number of caches. A cache whose owner takes a slow path in between is left alone. */
struct mdn_cache_fence {
    uint64_t closed_by; /* it follows the closings up to this one */
    bool has_worked;
};

void mdn_cache_close(struct mdn_thread_heap *heap);
struct mdn_cache_fence mdn_cache_fence(void);
void mdn_cache_drain_closed(struct mdn_thread_heap *heap, struct mdn_cache_fence fence);

struct mdn_cache_counts {
    size_t cached_bytes;
    int64_t
        live_bytes; /* in the cells that its thread has allocated, less those that it has freed */
};

/* Also adds the cached bytes to an array by size class, if that is not NULL. */
struct mdn_cache_counts mdn_cache_count(struct mdn_thread_heap *heap, size_t *by_class);

/* For a new owner: its live bytes start from 0. */
void mdn_cache_reset_counts(struct mdn_thread_heap *heap);

/* The first broken rule of the calling thread's own cache, or NULL. */
const char *mdn_cache_verify(struct mdn_thread_heap *heap);

#endif
