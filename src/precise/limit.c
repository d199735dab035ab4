/* The limit, its reserve, and when to stop collecting and say no. */
#include "precise/precise.h"

#include <errno.h>

#define LEAST_LIMIT_BYTES (256 * MDN_KIB)

enum {
    /* A collection that the limit forces is futile if it frees less than this part of what lives.
       Each byte allocated would then cost dozens of bytes of marking. */
    FUTILE_PART = 32,
    MOST_FUTILE = 4,
    /* Unless this many times the heap's size was allocated since the one before. */
    AMPLE_ALLOCATION = 16,
};

const char *mdn_limit_check(const struct midden_precise_options *options)
{
    size_t limit_bytes = options->limit_bytes ? options->limit_bytes : SIZE_MAX;
    if (limit_bytes < LEAST_LIMIT_BYTES)
        return "limit_bytes is under 256 KiB";
    if (options->nursery_bytes > limit_bytes / 2)
        return "nursery_bytes is over half of limit_bytes";
    if (options->reserve_bytes > limit_bytes / 4)
        return "reserve_bytes is over a quarter of limit_bytes";
    return NULL;
}

/* What is waiting in the nursery could take all of an open reserve, and leave large objects none.
 */
size_t mdn_limit_bytes(const struct mdn_precise *heap)
{
    size_t held_back_bytes = heap->options.reserve_bytes;
    if (heap->limit.reserve_is_open)
        held_back_bytes = heap->pass == MDN_PASS_MINOR ? held_back_bytes / 2 : 0;
    return heap->options.limit_bytes - held_back_bytes;
}

/* With the reserve's size to spare, or the next collection would take it from a program that is
   still handling its error. */
static bool has_room_for_reserve(const struct mdn_precise *heap)
{
    /* Loose cells and spare chunks can be had again, so they are room too. */
    size_t needed_bytes = heap->old.live_bytes + heap->old.fresh_bytes +
                          2 * heap->semispace.used_bytes + heap->nursery.active_bytes;
    return needed_bytes + 2 * heap->options.reserve_bytes <= heap->options.limit_bytes;
}

void mdn_limit_after_full(struct mdn_precise *heap, size_t freed_bytes)
{
    struct mdn_limit *limit = &heap->limit;
    uint64_t allocated_bytes = heap->stats.allocated_bytes - heap->pace.allocated_at_full_bytes;
    if (freed_bytes >= (heap->old.live_bytes + heap->semispace.live_bytes) / FUTILE_PART ||
        allocated_bytes / AMPLE_ALLOCATION >= heap->stats.heap_bytes)
        limit->futile_collections = 0;
    else
        limit->futile_collections += limit->was_hit;
    limit->was_hit = false;
    if (freed_bytes >= heap->options.reserve_bytes / 2 && has_room_for_reserve(heap))
        limit->reserve_is_open = false;
}

bool mdn_limit_is_thrashing(const struct mdn_precise *heap)
{
    return heap->limit.futile_collections >= MOST_FUTILE;
}

void mdn_limit_note_refusal(struct mdn_precise *heap)
{
    heap->limit.futile_collections = 0;
    heap->limit.reserve_is_open = true;
}

int midden_precise_set_limit(midden_precise_heap *public, size_t limit_bytes)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    struct midden_precise_options options = heap->options;
    options.limit_bytes = limit_bytes ? limit_bytes : SIZE_MAX;
    if (mdn_limit_check(&options) || options.limit_bytes < heap->stats.heap_bytes) {
        errno = EINVAL;
        return -1;
    }
    heap->options.limit_bytes = options.limit_bytes;
    heap->limit.futile_collections = 0;
    if (has_room_for_reserve(heap))
        heap->limit.reserve_is_open = false;
    return 0;
}
