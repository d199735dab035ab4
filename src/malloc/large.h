/* Large blocks, each of which is a span, and a cache of them for each thread.

   A block normally comes from the page heap and goes straight back, which takes the page lock each
   way. A hurried thread (budget.h) rounds its blocks up to one of eight sizes in each doubling, and
   keeps a stack of freed ones for each size, whichever thread made them. A cached block's state is
   reserved, so freeing it again is caught.

   Blocks that are replaced so fast are mostly untouched, and stay so while they are not cut up
   anew. So the owner now and then asks the kernel how much of a freed block is resident, and the
   budget is charged for that share.

   Only the owner fills a slot, and whoever empties one does so by an atomic exchange. So any thread
   can drain the cache, with no lock or fence. The counts are the owner's, and may be too high until
   it finds the empty slots. */
#ifndef MDN_MALLOC_LARGE_H
#define MDN_MALLOC_LARGE_H

#include "heap/heap.h"
#include "malloc/thread_heap.h"

enum {
    MDN_LARGE_MOST_PAGES = 30 * MDN_MIB / MDN_PAGE_BYTES, /* that are cached: short of giant */
    MDN_LARGE_CLASSES = 72,
    MDN_LARGE_SLOTS = 32,
};

struct mdn_large_cache {
    size_t pages, most_pages;
    size_t granted_bytes;
    unsigned resident_percent; /* a moving average; 0 until the first sample */
    int frees_until_sample;
    unsigned samples; /* since the purger's last tick, which zeroes it */
    unsigned next_victim;
    bool was_used[MDN_LARGE_CLASSES]; /* since the last tidying */
    uint8_t counts[MDN_LARGE_CLASSES];
    uint32_t slots[MDN_LARGE_CLASSES][MDN_LARGE_SLOTS]; /* spans' metadata handles, or 0 */
};

/* A cached block of at least this size, or NULL. Its contents are undefined. */
void *mdn_large_take_cached(struct mdn_thread_heap *heap, size_t size);

/* Takes a live block with no flags. False if it was not cached. */
bool mdn_large_put_cached(struct mdn_thread_heap *heap, struct mdn_span *span);

/* `heap` is the calling thread's, or NULL. NULL when memory runs out. */
void *mdn_large_take(struct mdn_thread_heap *heap, size_t size, size_t alignment);
void mdn_large_free(struct mdn_thread_heap *heap, struct mdn_span *span);

/* As mdn_span_resize and mdn_span_move. */
bool mdn_large_resize(struct mdn_span *span, size_t size);
void mdn_large_move(struct mdn_span *from, struct mdn_span *to, size_t bytes);

/* For the owner: frees the sizes that it has not used since the last call. */
void mdn_large_tidy(struct mdn_thread_heap *heap);

/* For the owner, or a heap with none: empties the cache, and gives up its room. */
void mdn_large_shrink(struct mdn_thread_heap *heap);

/* For the purger, at each tick: whether the cache has saved much time since the last. */
bool mdn_large_is_busy(struct mdn_thread_heap *heap);

/* For any thread: empties the cache. */
void mdn_large_drain(struct mdn_thread_heap *heap);

/* For any thread. */
size_t mdn_large_cached_bytes(const struct mdn_thread_heap *heap);

/* In all large blocks, live or cached. */
size_t mdn_large_total_bytes(void);

#endif
