/* A thread heap's spans. Those with free cells queue on a shelf for their size class; full ones
   are on no list. Any thread returns cells under the owner's shelf lock, so the memory of a
   parked owner still goes back to the page heap. These functions take that lock themselves. */
#ifndef MDN_MALLOC_SHELVES_H
#define MDN_MALLOC_SHELVES_H

#include "malloc/cache.h"

struct mdn_shelf {
    struct mdn_span_list spans;
    uint32_t span_count; /* full ones too */
};

/* Reserves up to `wanted` cells, writing their entries downwards from `end`, so that a bin gives
   them out in address order. Counts them: 0 when memory runs out. Owner only. */
size_t mdn_shelves_take(struct mdn_thread_heap *heap, unsigned size_class, struct mdn_entry *end,
                        size_t wanted);

/* Frees cells of any heaps, with one hold of each one's lock. Overwrites the entries. */
void mdn_shelves_return(struct mdn_entry *entries, size_t count);

/* A shelf keeps its last span even when that is empty. This lets it go. */
void mdn_shelves_drop_spare(struct mdn_thread_heap *heap, unsigned size_class);

/* Ages a shelf's spans by `ticks`, and gives back the free memory of those that have lain untouched
   long enough. Adds up the free bytes of the others. True if it left some to do, for a call with
   no more ticks. */
bool mdn_shelves_age(struct mdn_thread_heap *heap, unsigned size_class, unsigned ticks,
                     size_t *young_bytes);

#endif
