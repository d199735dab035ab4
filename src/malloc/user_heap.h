/* Allocating and freeing in a midden_heap, whose blocks have spans to themselves so that they can
   all go at once.

   A heap is private shelves, a list of large blocks, and a *lane* of bins for each of the first
   threads that allocate in it. Its blocks have the flag MDN_MALLOC_IN_HEAP, which keeps them out of
   the threads' own caches and outboxes. So all that refers to a heap's spans is inside the heap,
   and clearing it needs no other thread's help. A thread with no lane takes the shelf lock each
   time.

   A lane belongs to a thread heap, not to a thread, so it passes to whichever thread takes that
   over. That may be in the child of a fork, which can end the owner at any instruction. So a bin is
   whole after each store, and at worst loses cells until the heap is cleared. */
#ifndef MDN_MALLOC_USER_HEAP_H
#define MDN_MALLOC_USER_HEAP_H

#include "malloc/gate.h"
#include "malloc/shelves.h"
#include "malloc/thread_heap.h"
#include "os/print.h"

enum {
    MDN_LIVE_IN_HEAP = MDN_CELL_LIVE | MDN_MALLOC_IN_HEAP,
    MDN_MOST_LANES = 16,
    MDN_LANE_CLASSES = 65, /* as far as MDN_MALLOC_FAST_BYTES */
};

/* A bin's array never moves, and its floor is its base. */
struct mdn_lane {
    struct mdn_bin bins[MDN_LANE_CLASSES];
    uint64_t classes; /* bit N: class N + 1 has an array */
};

/* Never freed, like all shelves. */
struct mdn_user_heap {
    struct mdn_shelves shelves;
    struct mdn_span_list large; /* under the shelf lock */
    /* Of its blocks and of the cells in its lanes. Changed atomically, and raised before they are
       taken. */
    size_t charged_bytes;
    size_t limit_bytes; /* SIZE_MAX for none */
    bool is_open;       /* created, and not destroyed */
    bool has_hooked_blocks;
    struct mdn_user_heap *next_spare;
    /* Filled from the start, under the shelf lock. `cache` is stored last, with release order. */
    _Alignas(MDN_CACHE_LINE_BYTES) struct mdn_lane_user {
        const struct mdn_cache *cache;
        struct mdn_lane *lane;
    } users[MDN_MOST_LANES];
};

/* These are for the slow paths of malloc.c, which run the hooks. They give NULL or false at the
   heap's limit too. The first needs the caller to have a thread heap. */
void *mdn_user_heap_take_cell(struct mdn_user_heap *heap, unsigned size_class);
void *mdn_user_heap_take_large(struct mdn_user_heap *heap, size_t size, size_t alignment);
bool mdn_user_heap_resize_large(struct mdn_user_heap *heap, struct mdn_span *span, size_t size);
void mdn_user_heap_free_cell(struct mdn_user_heap *heap, struct mdn_cell cell);

/* Makes a large block an ordinary one. */
void mdn_user_heap_drop_large(struct mdn_user_heap *heap, struct mdn_span *span);

/* Whether the limit leaves room for a block of this size. */
bool mdn_user_heap_allows(const struct mdn_user_heap *heap, size_t size);

/* The bytes in its lanes. Also adds them to an array by size class, if that is not NULL. */
size_t mdn_user_heap_count_cached(struct mdn_user_heap *heap, size_t *by_class);

/* With no other thread in the heap: forgets the cells in its lanes, and frees all lanes but this
   many. The next thread to allocate gets a lane that is kept. */
void mdn_user_heap_reset_lanes(struct mdn_user_heap *heap, size_t kept_lanes);

static inline void mdn_user_heap_check(const struct mdn_user_heap *heap, const char *operation)
{
    if (mdn_unlikely(!heap || !heap->is_open))
        mdn_fatal("%s was given %p, which is not a heap or has been destroyed", operation,
                  (const void *)heap);
}

/* Of a cell in use. NULL if it is an ordinary block. */
MDN_FAST struct mdn_user_heap *mdn_user_heap_of(struct mdn_cell cell)
{
    return mdn_unlikely(mdn_load(cell.state) & MDN_MALLOC_IN_HEAP)
               ? mdn_meta_of_handle(mdn_load(&mdn_page_at(cell.start)->owner))
               : NULL;
}

/* The calling thread's, or NULL. */
MDN_FAST struct mdn_lane *mdn_user_heap_lane(const struct mdn_user_heap *heap)
{
    const struct mdn_cache *cache = mdn_load(&heap->users[0].cache);
    if (mdn_likely(cache == mdn_thread_cache))
        return heap->users[0].lane;
    for (size_t i = 1; cache && i < MDN_MOST_LANES; i++)
        if ((cache = mdn_load(&heap->users[i].cache)) == mdn_thread_cache)
            return heap->users[i].lane;
    return NULL;
}

MDN_FAST void *mdn_user_heap_try(struct mdn_user_heap *heap, size_t size)
{
    struct mdn_lane *lane = mdn_user_heap_lane(heap);
    if (mdn_unlikely(!lane || size > MDN_MALLOC_FAST_BYTES))
        return NULL;
    return mdn_bin_pop(mdn_malloc_bin(lane->bins, size), MDN_LIVE_IN_HEAP, true);
}

/* Frees a cell with no other flag. False if the slow path must do it. */
MDN_FAST bool mdn_user_heap_put(const struct mdn_page *page, struct mdn_entry entry)
{
    struct mdn_lane *lane = mdn_user_heap_lane(mdn_meta_of_handle(mdn_load(&page->owner)));
    return lane && page->size_class < MDN_LANE_CLASSES &&
           mdn_bin_put(&lane->bins[page->size_class], entry.cell, entry.state);
}

#endif
