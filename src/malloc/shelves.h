/* A thread heap's spans, which are a space. A *shelf* is that space's offers of one size class:
   every span that has a free cell. Any thread returns cells under the owner's shelf lock, so the
   memory of a parked owner still goes back to the page heap. These functions take that lock
   themselves. */
#ifndef MDN_MALLOC_SHELVES_H
#define MDN_MALLOC_SHELVES_H

#include "malloc/thread_heap.h"

/* Reserves up to `wanted` cells, writing their entries downwards from `end`, so that a bin gives
   them out in address order. Returns how many: 0 when memory runs out. Owner only. */
size_t mdn_shelves_take(struct mdn_thread_heap *heap, unsigned size_class, struct mdn_entry *end,
                        size_t wanted);

/* Frees reserved cells of any heaps, with one hold of each one's lock. Overwrites the entries. */
void mdn_shelves_return(struct mdn_entry *entries, size_t count);

/* Frees a cell in use, for a thread that has no cache to put it in. */
void mdn_shelves_return_one(struct mdn_entry live);

/* A shelf keeps its last span even when that is empty. This lets it go. */
void mdn_shelves_drop_spare(struct mdn_thread_heap *heap, unsigned size_class);

/* As mdn_space_purge. */
bool mdn_shelves_age(struct mdn_thread_heap *heap, unsigned size_class, unsigned ticks,
                     size_t *young_bytes);

/* The first broken rule of its spans and their counts, or NULL. */
const char *mdn_shelves_verify(struct mdn_thread_heap *heap);

#endif
