/* The slow paths of a thread's cache: refilling, overflowing and draining its bins.

   A thread reuses only cells of its own spans. A remote free, of another thread's cell, waits in
   the outbox and is returned in a batch, so that two threads do not keep writing the same line of
   state bytes.

   The owner runs the fast paths of bin.h with no lock, and everything here under the cache lock.
   Another thread may drain the bins under that lock: mdn_cache_drain_idle has the protocol, and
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

/* Counts memory that the thread took from the page heap. After each MiB of that, it empties the
   bins that it has not used since the last time. */
void mdn_cache_note_growth(struct mdn_thread_heap *heap, size_t bytes);

/* Empties every bin. Also for a heap with no thread. */
void mdn_cache_drain(struct mdn_thread_heap *heap);

/* For any thread: empties every bin but for its top cell, with no help from the owner. */
void mdn_cache_drain_idle(struct mdn_thread_heap *heap);

size_t mdn_cache_bytes(struct mdn_thread_heap *heap);

/* The first broken rule of the calling thread's own cache, or NULL. */
const char *mdn_cache_verify(struct mdn_thread_heap *heap);

#endif
