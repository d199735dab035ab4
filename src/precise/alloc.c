/* Allocation, when the inline path cannot do it. */
#include <errno.h>
#include <string.h>

#include "precise/old.h"

/* How much is born in the old space between two looks at the pace. */
#define DIRECT_BYTES (32 * MDN_KIB)

static void end_direct(struct mdn_precise *heap)
{
    heap->stats.allocated_bytes -= heap->direct_bytes;
    heap->sizing.bypass_bytes += heap->direct_bytes;
    heap->direct_bytes = 0;
}

void mdn_precise_close_room(struct mdn_precise *heap)
{
    end_direct(heap);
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

void mdn_precise_request_pause(struct mdn_precise *heap)
{
    end_direct(heap);
    heap->wants_pause = true;
    heap->public.end = heap->public.next;
}

static uintptr_t take_moving(struct mdn_precise *heap, uint64_t header, size_t bytes)
{
    midden_precise_heap *public = &heap->public;
    size_t most_padding_bytes = header & MDN_OBJECT_ALIGNED ? MDN_WORD_BYTES : 0;
    if (bytes + most_padding_bytes > heap->room.end - public->next) {
        mdn_precise_close_room(heap);
        struct mdn_range room =
            heap->generational
                ? mdn_nursery_next_room(heap, public->next, bytes + most_padding_bytes)
                : mdn_semispace_next_room(heap, bytes + most_padding_bytes);
        if (!room.start)
            return 0;
        heap->room = room;
        public->next = public->end = room.start;
    }
    uintptr_t start = public->next + mdn_padding_bytes(header, public->next);
    if (start + bytes > public->end) {
        /* For debugging, the next allocation must come here too. */
        size_t ready_bytes = heap->debugging ? bytes : MDN_MOST_MOVING_BYTES;
        uintptr_t end = mdn_min(start + ready_bytes, heap->room.end);
        memset((void *)public->end, 0, end - public->end);
        public->end = end;
    }
    if (start == public->next && !heap->generational)
        heap->semispace.used_bytes += most_padding_bytes;
    mdn_assert(start + bytes <= public->end && bytes % MDN_WORD_BYTES == 0);
    public->next = start + bytes;
    *(uint64_t *)start = header;
    return start + MDN_WORD_BYTES;
}

static bool nursery_is_empty(const struct mdn_precise *heap)
{
    return heap->public.next == heap->nursery.range.start && !heap->nursery.kept_bytes;
}

static void begin_direct(struct mdn_precise *heap)
{
    if (!heap->sizing.bypass_bytes || !nursery_is_empty(heap) || heap->wants_pause)
        return;
    heap->direct_bytes = mdn_min(heap->sizing.bypass_bytes, DIRECT_BYTES);
    heap->sizing.bypass_bytes -= heap->direct_bytes;
    heap->stats.allocated_bytes += heap->direct_bytes;
}

static uintptr_t take_old(struct mdn_precise *heap, uint64_t header, size_t bytes)
{
    uintptr_t room = mdn_old_take(heap, header, bytes);
    if (!room)
        return 0;
    if (bytes <= MDN_LARGEST_CELL_BYTES)
        memset((void *)room, 0, bytes);
    *(uint64_t *)room = header;
    heap->stats.allocated_bytes += bytes;
    heap->sizing.bypass_bytes = mdn_excess(heap->sizing.bypass_bytes, bytes);
    /* The program may fill it in with no barrier, which matters if anything is young. */
    if (!(header & MDN_OBJECT_LEAF) && heap->generational && !nursery_is_empty(heap))
        mdn_remember_object(heap, room + MDN_WORD_BYTES);
    return room + MDN_WORD_BYTES;
}

/* The limit is on objects' own bytes, so that it stops no program that would fit otherwise. */
MDN_SLOW static uintptr_t take_debugged(struct mdn_precise *heap, uint64_t header, size_t bytes)
{
    size_t copies = heap->options.mode == MIDDEN_PRECISE_COPYING ? 2 : 1;
    bool large = bytes > MDN_MOST_MOVING_BYTES;
    if (copies * heap->semispace.used_bytes + heap->debug.large_bytes + bytes >
        mdn_limit_bytes(heap))
        return 0;
    uintptr_t object = large ? take_old(heap, header, bytes) : take_moving(heap, header, bytes);
    if (object)
        mdn_debug_note_new(heap, object);
    return object;
}

/* It takes less to empty the nursery first than to search a huge object for what was young. */
static bool would_be_read_whole(const struct mdn_precise *heap, uint64_t header, size_t bytes)
{
    return heap->generational && !(header & MDN_OBJECT_LEAF) &&
           bytes >= heap->nursery.active_bytes && heap->public.next != heap->nursery.range.start;
}

/* A new object, or 0 when it is time to collect. */
MDN_FAST uintptr_t try_alloc(struct mdn_precise *heap, uint64_t header, size_t bytes,
                             bool collected)
{
    if (mdn_unlikely(heap->debugging))
        return collected ? take_debugged(heap, header, bytes) : 0;
    if (heap->wants_pause && !collected)
        return 0;
    end_direct(heap);
    bool large = bytes > MDN_MOST_MOVING_BYTES;
    if (large || heap->sizing.bypass_bytes) {
        if (!collected &&
            (mdn_pace_pause_is_due(heap, bytes) || would_be_read_whole(heap, header, bytes)))
            return 0;
        uintptr_t object = take_old(heap, header, bytes);
        if (object)
            begin_direct(heap);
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
    enum { ATTEMPTS = 3 };
    for (size_t attempt = 1; attempt <= ATTEMPTS; attempt++) {
        heap->wanted_bytes = bytes;
        if (!mdn_precise_collect(heap, attempt == 1 ? MDN_COLLECT_AS_DUE : MDN_COLLECT_AT_LIMIT,
                                 heap->options.pause_target_ns))
            break;
        bool finalized = attempt < ATTEMPTS && mdn_precise_after_pause(heap);
        if ((mdn_limit_is_thrashing(heap) && (attempt > 1 || !finalized)) ||
            (mdn_header_type(header)->info->destroy && !mdn_finalize_reserve(heap)))
            break;
        uintptr_t object = mdn_limit_is_thrashing(heap) ? 0 : try_alloc(heap, header, bytes, true);
        if (object || (attempt > 1 && !finalized))
            return object;
    }
    return 0;
}

MDN_SLOW static void *alloc_any(struct mdn_precise *heap, const midden_type *public_type,
                                size_t length)
{
    const struct mdn_type *type = (const struct mdn_type *)public_type;
    mdn_precise_require_no_pause(heap, "midden_precise_alloc");
    uint64_t header = public_type->header | (uint64_t)length << 32;
    size_t bytes = mdn_type_bytes(type, length);
    if (length > UINT32_MAX || bytes > mdn_min(heap->options.limit_bytes, mdn_map.most_bytes)) {
        errno = ENOMEM;
        return NULL;
    }
    uintptr_t object = 0;
    bool has_destructor = type->info->destroy;
    if (!has_destructor || mdn_finalize_reserve(heap)) {
        object = try_alloc(heap, header, bytes, false);
        if (!object)
            object = collect_and_alloc(heap, header, bytes);
    }
    if (!object) {
        mdn_limit_note_refusal(heap);
        errno = ENOMEM;
    } else if (has_destructor) {
        mdn_finalize_add_destructor(heap, object);
    }
    return (void *)object;
}

MDN_SLOW static void *alloc_direct_slowly(struct mdn_precise *heap, const midden_type *type,
                                          size_t length, size_t bytes)
{
    uint64_t header = type->header | (uint64_t)length << 32;
    uintptr_t room = bytes <= MDN_MOST_MOVING_BYTES ? mdn_old_take(heap, header, bytes) : 0;
    if (!room)
        return alloc_any(heap, type, length);
    heap->direct_bytes -= bytes;
    *(uint64_t *)room = header;
    return memset((void *)(room + MDN_WORD_BYTES), 0, bytes - MDN_WORD_BYTES);
}

/* Where most objects survive, this is the usual way to allocate. */
void *midden_precise_alloc_slow(midden_precise_heap *public, const midden_type *type, size_t length)
{
    typedef uint64_t granule __attribute__((vector_size(MDN_GRANULE_BYTES), may_alias));
    struct mdn_precise *heap = mdn_precise_of(public);
    /* As on the inline path, a type that needs more than room seems huge. */
    size_t bytes = type->inline_bytes + mdn_align_up(length * type->element_bytes, MDN_WORD_BYTES);
    if (length > DIRECT_BYTES || bytes > heap->direct_bytes)
        return alloc_any(heap, type, length);
    uint64_t header = type->header | (uint64_t)length << 32;
    size_t granules = mdn_old_linear_class(&heap->old, header, bytes);
    struct mdn_old_bin *bin = mdn_old_bin(&heap->old, header, granules);
    if (mdn_unlikely(!bin->free_cells))
        return alloc_direct_slowly(heap, type, length, bytes);
    heap->direct_bytes -= bytes;
    granule *cell = (granule *)mdn_old_bin_take(bin);
    /* The last first, so that an object of one or two granules needs no branch. */
    cell[granules - 1] = (granule){0, 0};
    cell[0] = (granule){header, 0};
    for (size_t i = 1; i < granules - 1; i++) {
        cell[i] = (granule){0, 0};
        mdn_keep(i); /* or the loop would become a call of memset */
    }
    return (char *)cell + MDN_WORD_BYTES;
}
