/* Creating, clearing and looking into the heaps of user_heap.h.

   A service makes a heap for each request, and the next request is much like the last. So a thread
   keeps a few destroyed heaps with their spans, emptied, and a request then takes no lock that
   another thread wants. Those spans are on shelves, where the purger finds them. */
#include "malloc/native_heaps.h"

#include <errno.h>

#include "malloc/hooks.h"
#include "malloc/registry.h"
#include "malloc/stats.h"

enum { MOST_SPARES = 4 };

/* In all of a thread's spares, or in a heap that is cleared. */
#define MOST_KEPT_BYTES (2 * MDN_MIB)

static struct mdn_user_heap *opened(struct midden_heap *heap, const char *operation)
{
    mdn_user_heap_check((struct mdn_user_heap *)heap, operation);
    return (struct mdn_user_heap *)heap;
}

struct midden_heap *midden_heap_create(void)
{
    struct mdn_thread_heap *thread = mdn_thread_heap_current();
    struct mdn_user_heap *heap = thread ? thread->spare_user_heaps : NULL;
    if (heap) {
        thread->spare_user_heaps = heap->next_spare;
    } else if (!(heap = (struct mdn_user_heap *)mdn_registry_take_private(sizeof *heap))) {
        mdn_stats_count_failure();
        errno = ENOMEM;
        return NULL;
    }
    heap->limit_bytes = SIZE_MAX;
    heap->is_open = true;
    return (struct midden_heap *)heap;
}

enum { HOOKED_AT_ONCE = 256 };

static size_t find_hooked(struct mdn_user_heap *heap, void *blocks[HOOKED_AT_ONCE])
{
    size_t count = 0;
    mdn_shelves_lock(&heap->shelves);
    for (struct mdn_span *span = heap->shelves.space.all.first; span && count < HOOKED_AT_ONCE;
         span = span->next) {
        for (size_t i = 0; i < span->cell_count && count < HOOKED_AT_ONCE; i++) {
            struct mdn_cell cell = {span, mdn_span_cell(span, i), &mdn_span_states(span)[i]};
            if ((mdn_load(cell.state) & MDN_CELL_IN_USE) && mdn_hooks_of(cell))
                blocks[count++] = (void *)cell.start;
        }
    }
    mdn_shelves_unlock(&heap->shelves);
    return count;
}

/* Hooks run with no lock held, so the blocks that have any are freed one by one. */
static void free_hooked(struct mdn_user_heap *heap)
{
    void *blocks[HOOKED_AT_ONCE];
    for (size_t count = HOOKED_AT_ONCE; count == HOOKED_AT_ONCE;) {
        count = find_hooked(heap, blocks);
        for (size_t i = 0; i < count; i++)
            mdn_free_slow(blocks[i]);
    }
}

static void clear(struct mdn_user_heap *heap, size_t kept_lanes, size_t kept_bytes)
{
    if (heap->has_hooked_blocks || mdn_hooks_of_new())
        free_hooked(heap);
    while (heap->large.first)
        mdn_free_slow((void *)heap->large.first->start);
    mdn_user_heap_reset_lanes(heap, kept_lanes);
    mdn_shelves_clear(&heap->shelves, kept_bytes);
    heap->charged_bytes = 0;
    heap->has_hooked_blocks = false;
    mdn_malloc_after_free(0);
}

void midden_heap_clear(struct midden_heap *heap)
{
    clear(opened(heap, "midden_heap_clear"), 1, MOST_KEPT_BYTES);
}

/* A hint, since the purger may be taking them. */
__attribute__((no_sanitize("thread"))) static size_t span_bytes(const struct mdn_user_heap *heap)
{
    return heap->shelves.space.bytes;
}

/* How much one more spare may keep: 0 if there is to be none. */
static size_t room_for_spare(const struct mdn_thread_heap *thread)
{
    size_t count = 0, bytes = 0;
    for (const struct mdn_user_heap *spare = thread->spare_user_heaps; spare;
         spare = spare->next_spare) {
        count++;
        bytes += span_bytes(spare);
    }
    return count < MOST_SPARES ? mdn_excess(MOST_KEPT_BYTES, bytes) : 0;
}

void midden_heap_destroy(struct midden_heap *doomed)
{
    if (!doomed)
        return;
    struct mdn_user_heap *heap = opened(doomed, "midden_heap_destroy");
    struct mdn_thread_heap *thread = mdn_thread_heap_current();
    size_t kept_bytes = thread ? room_for_spare(thread) : 0;
    clear(heap, kept_bytes > 0, kept_bytes);
    heap->is_open = false;
    if (kept_bytes) {
        heap->next_spare = thread->spare_user_heaps;
        mdn_store_release(&thread->spare_user_heaps, heap); /* in this order, for fork */
    } else {
        mdn_registry_give_private(&heap->shelves);
    }
}

void midden_heap_set_limit(struct midden_heap *heap, size_t bytes)
{
    mdn_store(&opened(heap, "midden_heap_set_limit")->limit_bytes, bytes ? bytes : SIZE_MAX);
}

size_t midden_heap_live_bytes(struct midden_heap *measured)
{
    struct mdn_user_heap *heap = opened(measured, "midden_heap_live_bytes");
    size_t cached_bytes = mdn_user_heap_count_cached(heap, NULL);
    return mdn_excess(mdn_load(&heap->charged_bytes), cached_bytes);
}

static bool list_spans(const struct mdn_span *span, struct mdn_array *blocks)
{
    for (; span; span = span->next) {
        if (!mdn_array_reserve(blocks, blocks->count + span->cell_count, sizeof(uintptr_t)))
            return false;
        for (size_t i = 0; i < span->cell_count; i++)
            if (mdn_load(&mdn_span_states(span)[i]) & MDN_CELL_IN_USE)
                ((uintptr_t *)blocks->items)[blocks->count++] = span->start + i * span->cell_bytes;
    }
    return true;
}

bool mdn_heaps_list(struct midden_heap *listed, struct mdn_array *blocks)
{
    struct mdn_user_heap *heap = opened(listed, "midden_heap_walk");
    mdn_shelves_lock(&heap->shelves);
    bool is_whole =
        list_spans(heap->shelves.space.all.first, blocks) && list_spans(heap->large.first, blocks);
    mdn_shelves_unlock(&heap->shelves);
    return is_whole;
}

struct midden_heap *mdn_heaps_find(const void *block, size_t *usable_size)
{
    struct mdn_cell cell;
    if (!mdn_cell_find((uintptr_t)block, &cell) || cell.start != (uintptr_t)block ||
        cell.span->tag != MDN_TAG_MALLOC)
        return NULL;
    struct mdn_user_heap *heap = mdn_user_heap_of(cell);
    if (heap)
        *usable_size = mdn_hooks_usable_size(mdn_hooks_of(cell), cell, "midden_heap_walk");
    return (struct midden_heap *)heap;
}
