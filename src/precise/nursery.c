/* The nursery's memory, and the gaps between the objects that stay in it. */
#include "precise/precise.h"

#include <string.h>

enum {
    MAP_BYTES_SHARE = 8 * MDN_WORD_BYTES,
    /* Copying by granules reads past an object, and an empty object's address is its end. */
    END_SLACK_BYTES = MDN_GRANULE_BYTES,
};

bool mdn_nursery_replace(struct mdn_precise *heap, size_t bytes)
{
    struct mdn_nursery *nursery = &heap->nursery;
    mdn_assert(!nursery->kept_bytes && !heap->roots.young_pins.count &&
               bytes % MDN_PAGE_BYTES == 0);
    struct mdn_array storage = {0};
    struct mdn_span *span = mdn_precise_add_span(
        heap, (struct mdn_span_request){.tag = MDN_TAG_NURSERY, .dense = true, .bytes = bytes},
        false);
    if (!span)
        return false;
    if (!mdn_array_reserve(&storage, bytes / MAP_BYTES_SHARE + bytes, 1)) {
        mdn_precise_drop_span(heap, span);
        return false;
    }
    if (nursery->span)
        mdn_precise_drop_span(heap, nursery->span);
    mdn_array_destroy(&nursery->storage);
    nursery->span = span;
    nursery->range = (struct mdn_range){span->start, span->start + bytes};
    nursery->active_bytes = bytes;
    nursery->storage = storage;
    nursery->kept_map = storage.items;
    nursery->queue = nursery->queue_end =
        (uintptr_t *)((char *)storage.items + bytes / MAP_BYTES_SHARE);
    mdn_barrier_aim(heap);
    return true;
}

void mdn_nursery_rewind(struct mdn_precise *heap)
{
    uintptr_t start = heap->public.next = heap->public.end = heap->nursery.range.start;
    heap->room = (struct mdn_range){start, start};
}

/* The header of the first kept object in a range, or else the range's end. */
static uintptr_t next_kept(const struct mdn_nursery *nursery, struct mdn_range range)
{
    if (!nursery->kept_bytes)
        return range.end;
    uintptr_t base = nursery->range.start;
    size_t end = (range.end - base) / MDN_WORD_BYTES;
    for (size_t word = (range.start - base) / MDN_WORD_BYTES; word < end;
         word = mdn_align_up(word + 1, 64)) {
        uint64_t bits = nursery->kept_map[word / 64] >> word % 64;
        if (bits)
            return mdn_min(base + (word + mdn_lowest_bit(bits)) * MDN_WORD_BYTES, range.end);
    }
    return range.end;
}

struct mdn_range mdn_nursery_next_room(const struct mdn_precise *heap, uintptr_t from, size_t bytes)
{
    const struct mdn_nursery *nursery = &heap->nursery;
    uintptr_t end = nursery->range.start + nursery->active_bytes - END_SLACK_BYTES;
    while (from < end) {
        uintptr_t kept = next_kept(nursery, (struct mdn_range){from, end});
        if (kept - from >= bytes)
            return (struct mdn_range){from, kept};
        from = kept == end ? end : kept + mdn_header_bytes(*(uint64_t *)kept);
    }
    return (struct mdn_range){0, 0};
}

void mdn_nursery_keep(struct mdn_nursery *nursery, uintptr_t object)
{
    uint64_t *header = mdn_header(object);
    mdn_assert(object - nursery->range.start < nursery->active_bytes &&
               (*header & MDN_OBJECT_IN_PLACE));
    if (*header & MDN_OBJECT_KEPT)
        return;
    *header = (*header | MDN_OBJECT_KEPT) & ~(uint64_t)MDN_OBJECT_HINT;
    size_t word = ((uintptr_t)header - nursery->range.start) / MDN_WORD_BYTES;
    nursery->kept_map[word / 64] |= UINT64_C(1) << word % 64;
    nursery->kept_bytes += mdn_header_bytes(*header);
    if (!(*header & MDN_OBJECT_LEAF))
        *nursery->queue_end++ = object;
}

void mdn_nursery_forget_kept(struct mdn_nursery *nursery)
{
    nursery->had_kept = nursery->kept_bytes;
    if (nursery->kept_bytes)
        memset(nursery->kept_map, 0, nursery->active_bytes / MAP_BYTES_SHARE);
    nursery->kept_bytes = 0;
}

void mdn_nursery_unflag_kept(struct mdn_nursery *nursery)
{
    struct mdn_range left = {nursery->range.start, nursery->range.start + nursery->active_bytes};
    for (; (left.start = next_kept(nursery, left)) < left.end; left.start += MDN_WORD_BYTES)
        *(uint64_t *)left.start &= ~(uint64_t)MDN_OBJECT_KEPT;
}

void mdn_nursery_each_kept(struct mdn_precise *heap, mdn_object_visitor *visit, void *data)
{
    const struct mdn_nursery *nursery = &heap->nursery;
    struct mdn_range left = {nursery->range.start, nursery->range.start + nursery->active_bytes};
    for (; (left.start = next_kept(nursery, left)) < left.end; left.start += MDN_WORD_BYTES)
        visit(left.start + MDN_WORD_BYTES, data);
}
