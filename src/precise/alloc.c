/* Allocation, when the inline path cannot do it. */
#include "precise/precise.h"

#include <errno.h>
#include <string.h>

#include "os/print.h"

void mdn_precise_close_room(struct mdn_precise *heap)
{
    uintptr_t next = heap->public.next;
    mdn_assert(heap->room.start <= next && next <= heap->public.end &&
               heap->public.end <= heap->room.end);
    size_t bytes = next - heap->room.start;
    heap->stats.allocated_bytes += bytes;
    if (!heap->generational && bytes) {
        *mdn_span_filled_bytes(heap->semispace.chunks.last) += (uint32_t)bytes;
        heap->semispace.used_bytes += bytes;
    }
    heap->public.end = next;
    heap->room = (struct mdn_range){next, next};
}

static uintptr_t take_moving(struct mdn_precise *heap, uint64_t header, size_t bytes)
{
    midden_precise_heap *public = &heap->public;
    if (bytes > heap->room.end - public->next) {
        mdn_precise_close_room(heap);
        struct mdn_range room = heap->generational
                                    ? mdn_nursery_next_room(heap, public->next, bytes)
                                    : mdn_semispace_next_room(heap, bytes);
        if (!room.start)
            return 0;
        heap->room = room;
        public->next = public->end = room.start;
    }
    uintptr_t start = public->next;
    if (start + bytes > public->end) {
        uintptr_t end = mdn_min(start + mdn_max(bytes, MDN_MOST_MOVING_BYTES), heap->room.end);
        memset((void *)public->end, 0, end - public->end);
        public->end = end;
    }
    mdn_assert(start + bytes <= public->end && bytes % MDN_WORD_BYTES == 0);
    public->next = start + bytes;
    *(uint64_t *)start = header;
    return start + MDN_WORD_BYTES;
}

static uintptr_t take_old(struct mdn_precise *heap, uint64_t header, size_t bytes)
{
    uintptr_t cell = mdn_old_take(heap, header, bytes);
    if (!cell)
        return 0;
    if (bytes <= MDN_LARGEST_CELL_BYTES)
        memset((void *)cell, 0, bytes);
    *(uint64_t *)cell = header;
    heap->stats.allocated_bytes += bytes;
    heap->sizing.bypass_bytes = mdn_excess(heap->sizing.bypass_bytes, bytes);
    /* The program may fill it in with no barrier, which matters if anything is young. */
    if (!(header & MDN_OBJECT_LEAF) && heap->generational &&
        (heap->public.next != heap->nursery.range.start || heap->nursery.kept_bytes))
        mdn_remember_object(heap, cell + MDN_WORD_BYTES);
    return cell + MDN_WORD_BYTES;
}

/* A new object, or 0 when it is time to collect. */
MDN_FAST uintptr_t try_alloc(struct mdn_precise *heap, uint64_t header, size_t bytes,
                             bool collected)
{
    if (mdn_unlikely(heap->debug))
        return collected ? heap->newest = take_moving(heap, header, bytes) : 0;
    bool large = bytes > MDN_MOST_MOVING_BYTES;
    if (large || heap->sizing.bypass_bytes) {
        if (!collected && mdn_precise_full_is_due(heap, bytes))
            return 0;
        uintptr_t object = take_old(heap, header, bytes);
        if (object || large)
            return object;
        heap->sizing.bypass_bytes = 0;
    }
    uintptr_t object = take_moving(heap, header, bytes);
    /* Pinned objects may have left the nursery no gap that is wide enough. */
    return !object && collected && heap->generational ? take_old(heap, header, bytes) : object;
}

MDN_SLOW static uintptr_t collect_and_alloc(struct mdn_precise *heap, uint64_t header, size_t bytes)
{
    /* What finalizers let go of is only freed by one more collection. */
    bool old = bytes > MDN_MOST_MOVING_BYTES || heap->sizing.bypass_bytes;
    const enum mdn_effort efforts[] = {old ? MDN_COLLECT_FULL : MDN_COLLECT_AS_DUE,
                                       MDN_COLLECT_AND_SHRINK, MDN_COLLECT_AND_SHRINK};
    for (size_t i = 0; i < MDN_COUNT(efforts); i++) {
        heap->semispace.wanted_bytes = bytes;
        if (!mdn_precise_collect(heap, efforts[i]))
            break;
        bool finalized = i + 1 < MDN_COUNT(efforts) && mdn_finalize_poll(heap);
        if (mdn_header_type(header)->info.destroy && !mdn_finalize_reserve(heap))
            break;
        uintptr_t object = try_alloc(heap, header, bytes, true);
        if (object || (i && !finalized))
            return object;
    }
    return 0;
}

void *midden_precise_alloc_slow(midden_precise_heap *public, const midden_type *public_type,
                                size_t length)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    const struct mdn_type *type = (const struct mdn_type *)public_type;
    if (heap->collecting)
        mdn_fatal("midden_precise_alloc: called during a collection, from a callback");
    uint64_t header = public_type->header | (uint64_t)length << 32;
    size_t bytes = mdn_type_bytes(type, length);
    uintptr_t object = 0;
    if (length <= UINT32_MAX && bytes <= mdn_min(heap->options.limit_bytes, mdn_map.most_bytes) &&
        (!type->info.destroy || mdn_finalize_reserve(heap))) {
        object = try_alloc(heap, header, bytes, false);
        if (!object)
            object = collect_and_alloc(heap, header, bytes);
    }
    if (!object)
        errno = ENOMEM;
    else if (type->info.destroy)
        mdn_finalize_add_destructor(heap, object);
    return (void *)object;
}
