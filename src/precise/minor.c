/* The minor collection: Cheney's algorithm, with the old space as its to-space.

   Each young object that the roots or the remembered set reach is copied and leaves a forwarding
   pointer, and the copies are scanned breadth-first. They land in cells of many sizes, not in one
   row, so a queue of addresses stands in for the scan pointer. Nothing here depends on the size of
   the old space.

   An object that is pinned, or for which the old space has no room, is kept where it is, and the
   old fields that point to it are remembered again. So the collection always finishes. */
#include "precise/precise.h"

#include <string.h>

enum { FIELDS_AHEAD = 8, PREFETCH_BYTES = 512 };

/* What the hot loops keep in registers. */
struct scan {
    struct mdn_precise *heap;
    struct mdn_range nursery;
    uintptr_t *queue_end;
    size_t copied_bytes;
    uintptr_t holder; /* of the field being visited; 0 if it needs no remembering */
};

MDN_FAST struct scan begin_scan(struct mdn_precise *heap, uintptr_t holder)
{
    return (struct scan){heap, heap->nursery.range, heap->nursery.queue_end, 0, holder};
}

MDN_FAST void end_scan(const struct scan *scan)
{
    mdn_assert((char *)scan->queue_end <= (char *)scan->heap->nursery.storage.items +
                                              scan->heap->nursery.storage.capacity_bytes);
    scan->heap->nursery.queue_end = scan->queue_end;
    scan->heap->stats.copied_bytes += scan->copied_bytes;
}

MDN_SLOW static void promote_slowly(struct mdn_precise *heap, uintptr_t holder, uintptr_t *field)
{
    uintptr_t object = *field;
    uint64_t header = *mdn_header(object);
    size_t bytes = mdn_moved_bytes(header);
    mdn_weak_note_reached(heap, object);
    if (!(header & MDN_OBJECT_KEPT)) {
        uintptr_t cell = mdn_old_take(heap, header, bytes);
        if (cell) {
            *field = mdn_precise_move(heap, object, cell);
            heap->stats.copied_bytes += bytes;
            heap->nursery.promoted_slowly_bytes += bytes;
            if (!(header & MDN_OBJECT_LEAF))
                *heap->nursery.queue_end++ = *field;
            return;
        }
        heap->nursery.starved = true;
        mdn_nursery_keep(&heap->nursery, object);
    }
    if (holder && !mdn_is_young(heap, holder))
        mdn_remember_field(heap, holder, field);
}

MDN_FAST void forward(void *place, void *context)
{
    struct scan *scan = context;
    uintptr_t *field = place, object = *field;
    if (!mdn_range_holds(scan->nursery, object) || object % MDN_WORD_BYTES)
        return;
    uint64_t header = *mdn_header(object);
    if (!(header & MDN_OBJECT_IN_PLACE)) {
        *field = header;
        return;
    }
    /* With no hint this is the bin of large blocks, which is always empty. */
    size_t granules = (header & MDN_OBJECT_HINT) >> MDN_OBJECT_HINT_SHIFT;
    struct mdn_old_bin *bin = mdn_old_bin(&scan->heap->old, header, granules);
    uintptr_t cell = bin->next;
    if (mdn_unlikely(cell == bin->end)) {
        scan->heap->nursery.queue_end = scan->queue_end;
        promote_slowly(scan->heap, scan->holder, field);
        scan->queue_end = scan->heap->nursery.queue_end;
        return;
    }
    size_t bytes = granules * MDN_GRANULE_BYTES;
    mdn_assert(mdn_moved_bytes(header) <= bytes && bytes <= bin->end - cell &&
               !(header & MDN_OBJECT_KEPT));
    __builtin_prefetch((void *)(cell + PREFETCH_BYTES), 1);
    mdn_copy_granules(cell, (uintptr_t)mdn_header(object), bytes);
    bin->next = cell + bytes;
    scan->copied_bytes += bytes;
    *field = *mdn_header(object) = cell + MDN_WORD_BYTES;
    if (!(header & MDN_OBJECT_LEAF))
        *scan->queue_end++ = cell + MDN_WORD_BYTES;
}

static void visit_field(struct mdn_precise *heap, uintptr_t holder, uintptr_t *field)
{
    struct scan scan = begin_scan(heap, holder);
    forward(field, &scan);
    end_scan(&scan);
}

static void visit_root(void *field, void *heap)
{
    visit_field(heap, 0, field);
}

MDN_SLOW static void scan_object(struct mdn_precise *heap, uintptr_t object)
{
    struct scan scan = begin_scan(heap, object);
    mdn_precise_scan(heap, object, forward, &scan);
    end_scan(&scan);
}

static void drain(struct mdn_precise *heap)
{
    struct scan scan = begin_scan(heap, 0);
    for (const uintptr_t *next = heap->nursery.queue; next < scan.queue_end; next++) {
        scan.holder = *next;
        uint64_t map = mdn_header_type(*mdn_header(scan.holder))->reference_map;
        if (mdn_unlikely(!map)) {
            heap->nursery.queue_end = scan.queue_end;
            scan_object(heap, scan.holder);
            scan.queue_end = heap->nursery.queue_end;
        }
        for (; map; map &= map - 1)
            forward((uintptr_t *)scan.holder + mdn_lowest_bit(map), &scan);
    }
    scan.queue_end = heap->nursery.queue;
    end_scan(&scan);
}

static bool survives(const struct mdn_precise *heap, uintptr_t word)
{
    return !mdn_is_young(heap, word) || mdn_moving_object_survives(word);
}

/* Nothing is scanned meanwhile, so the list can be compacted where it lies. */
static void visit_remembered_fields(struct mdn_precise *heap)
{
    struct scan scan = begin_scan(heap, 0);
    uintptr_t **fields = heap->remembered.fields.items;
    size_t count = heap->remembered.fields.count, kept = 0;
    for (size_t i = 0; i < count; i++) {
        if (i + FIELDS_AHEAD < count)
            __builtin_prefetch(fields[i + FIELDS_AHEAD], 1);
        uintptr_t *field = fields[i];
        forward(field, &scan);
        if (mdn_unlikely(mdn_is_young(heap, *field)))
            fields[kept++] = field;
    }
    heap->remembered.fields.count = kept;
    end_scan(&scan);
}

static void scan_if_remembered(struct mdn_precise *heap, uintptr_t object)
{
    if (*mdn_header(object) & MDN_OBJECT_REMEMBERED) {
        *mdn_header(object) &= ~(uint64_t)MDN_OBJECT_REMEMBERED;
        scan_object(heap, object);
    }
}

/* Those that must be remembered again join the end of the list. */
static void visit_remembered_objects(struct mdn_precise *heap)
{
    struct mdn_array *objects = &heap->remembered.objects;
    if (heap->remembered.overflowed) {
        heap->remembered.overflowed = false;
        objects->count = 0;
        mdn_old_each(heap, MDN_CELL_LIVE, scan_if_remembered);
        return;
    }
    size_t count = objects->count;
    for (size_t i = 0; i < count; i++)
        scan_if_remembered(heap, ((uintptr_t *)objects->items)[i]);
    objects->count -= count;
    if (objects->count)
        memmove(objects->items, (uintptr_t *)objects->items + count,
                objects->count * sizeof(uintptr_t));
}

void mdn_minor_collect(struct mdn_precise *heap)
{
    static const struct mdn_tracing tracing = {visit_root, visit_field, drain, survives, true};
    mdn_assert(heap->generational && heap->nursery.queue_end == heap->nursery.queue);
    heap->nursery.starved = false;
    heap->nursery.promoted_slowly_bytes = 0;
    mdn_nursery_forget_kept(&heap->nursery);
    for (const struct mdn_pin *pin = NULL;
         heap->young_pin_count && (pin = mdn_table_next(&heap->pins, pin));)
        if (mdn_is_young(heap, pin->object))
            mdn_nursery_keep(&heap->nursery, pin->object);
    visit_remembered_fields(heap);
    visit_remembered_objects(heap);
    mdn_precise_trace(heap, &tracing);
    mdn_nursery_unflag_kept(&heap->nursery);
}
