/* The minor collection: Cheney's algorithm, with the old space as its to-space.

   Each young object that the roots or the remembered set reach is copied and leaves a forwarding
   pointer, and the copies are scanned breadth-first. They land in cells of many sizes, not in one
   row, so a queue of addresses stands in for the scan pointer. Nothing here depends on the size of
   the old space.

   An object that is pinned, or for which the old space has no room, is kept where it is, and the
   old fields that point to it are remembered again. So the collection always finishes. */
#include "precise/old.h"

#include <string.h>

enum { FIELDS_AHEAD = 8, SLICE_ELEMENTS = 256 };

/* An array has no hint, but without these it can be copied as it is. */
#define UNUSUAL_FLAGS                                                                              \
    (MDN_OBJECT_HASHED | MDN_OBJECT_HASH_STORED | MDN_OBJECT_KEPT | MDN_OBJECT_ALIGNED)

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
            if (!(header & MDN_OBJECT_LEAF))
                *heap->nursery.queue_end++ = *field;
            return;
        }
        heap->nursery.starved = true;
        mdn_nursery_keep(&heap->nursery, object);
    }
    if (header & MDN_OBJECT_TENURED)
        return;
    heap->nursery.met_kept = true;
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
    size_t granules = (header & MDN_OBJECT_HINT) >> MDN_OBJECT_HINT_SHIFT;
    if (!granules && mdn_header_length(header) && !(header & UNUSUAL_FLAGS) &&
        !scan->heap->weak.awaited.count)
        granules = mdn_old_linear_class(&scan->heap->old, header, mdn_header_bytes(header));
    struct mdn_old_bin *bin = mdn_old_bin(&scan->heap->old, header, granules);
    if (mdn_unlikely(!bin->free_cells)) {
        scan->heap->nursery.queue_end = scan->queue_end;
        promote_slowly(scan->heap, scan->holder, field);
        scan->queue_end = scan->heap->nursery.queue_end;
        return;
    }
    size_t bytes = granules * MDN_GRANULE_BYTES;
    mdn_assert(mdn_moved_bytes(header) <= bytes && bytes == bin->cell_bytes &&
               !(header & MDN_OBJECT_KEPT));
    uintptr_t cell = mdn_old_bin_take(bin);
    mdn_copy_granules(cell, (uintptr_t)mdn_header(object), bytes);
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
        if (mdn_unlikely(mdn_needs_remembering(heap, *field)))
            fields[kept++] = field;
        else if (mdn_unlikely(heap->cycle.phase == MDN_CYCLE_MARKING))
            mdn_cycle_shade(heap, *field);
    }
    heap->remembered.fields.count = kept;
    end_scan(&scan);
}

/* What a visitor is shown may not be the field, so the whole slice is remembered again. */
static void scan_slice(struct mdn_precise *heap, struct mdn_slice slice)
{
    struct scan scan = begin_scan(heap, 0);
    heap->nursery.met_kept = false;
    if (slice.count && !(*mdn_header(slice.object) & MDN_OBJECT_HAS_WEAK_FIELDS))
        mdn_each_element_field(mdn_object_info(slice.object), slice, forward, &scan);
    else
        mdn_each_slice_reference(slice, forward, &scan);
    end_scan(&scan);
    if (mdn_unlikely(heap->nursery.met_kept))
        mdn_remember_slice(heap, slice);
}

/* Those that must be remembered again join the end of the list, here and below. */
static void visit_remembered_slices(struct mdn_precise *heap, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const struct mdn_slice *slice = (const struct mdn_slice *)heap->remembered.slices.items + i;
        if (i + FIELDS_AHEAD < count) {
            const struct mdn_slice *ahead = slice + FIELDS_AHEAD;
            const struct midden_type_info *info = mdn_object_info(ahead->object);
            __builtin_prefetch(
                (char *)ahead->object + info->size + ahead->first * info->element_size, 1);
        }
        scan_slice(heap, *slice);
    }
}

/* An opaque array goes by slices, or one pinned element would have it read whole every time. */
static void scan_if_remembered(uintptr_t object, void *heap)
{
    uint64_t header = *mdn_header(object);
    if (!(header & MDN_OBJECT_REMEMBERED))
        return;
    *mdn_header(object) = header & ~(uint64_t)MDN_OBJECT_REMEMBERED;
    size_t length = mdn_header_length(header);
    if (!(header & MDN_OBJECT_OPAQUE) || length <= SLICE_ELEMENTS ||
        !mdn_type_has_slices(mdn_object_info(object))) {
        scan_object(heap, object);
        return;
    }
    scan_slice(heap, (struct mdn_slice){object, 0, 0});
    for (size_t first = 0; first < length; first += SLICE_ELEMENTS)
        scan_slice(heap, (struct mdn_slice){object, (uint32_t)first,
                                            (uint32_t)mdn_min(length - first, SLICE_ELEMENTS)});
}

static void visit_remembered_objects(struct mdn_precise *heap, size_t count)
{
    for (size_t i = 0; i < count; i++)
        scan_if_remembered(((uintptr_t *)heap->remembered.objects.items)[i], heap);
}

/* The list could not grow, so the flags must be searched for. That needs a swept space. */
static void visit_flagged_objects(struct mdn_precise *heap)
{
    mdn_cycle_abandon(heap);
    heap->remembered.overflowed = false;
    heap->remembered.objects.count = 0;
    mdn_old_each(&heap->old, MDN_OLD_OBJECTS, MDN_CELL_LIVE, scan_if_remembered, heap);
}

/* The barrier's other half: a cycle must see what was stored in the objects that it has marked. */
static void show_to_cycle(struct mdn_precise *heap, size_t slice_count, size_t object_count)
{
    const struct mdn_slice *slices = heap->remembered.slices.items;
    const uintptr_t *objects = heap->remembered.objects.items;
    heap->pass = MDN_PASS_STEP;
    for (size_t i = 0; i < slice_count; i++)
        if (*mdn_old_state(slices[i].object) & MDN_CELL_MARKED)
            mdn_major_scan_slice(heap, slices[i]);
    for (size_t i = 0; i < object_count; i++)
        if (*mdn_old_state(objects[i]) & MDN_CELL_MARKED)
            mdn_major_scan_object(objects[i], heap);
}

static void drop_first(struct mdn_array *list, size_t count, size_t item_bytes)
{
    list->count -= count;
    if (list->count)
        memmove(list->items, (char *)list->items + count * item_bytes, list->count * item_bytes);
}

void mdn_minor_collect(struct mdn_precise *heap)
{
    static const struct mdn_tracing tracing = {visit_root, visit_field, drain, survives, true};
    struct mdn_nursery *nursery = &heap->nursery;
    struct mdn_remembered *remembered = &heap->remembered;
    mdn_assert(heap->generational && nursery->queue_end == nursery->queue);
    heap->pass = MDN_PASS_MINOR;
    nursery->starved = nursery->has_dying = false;
    mdn_finalize_drop_cancelled(heap);
    mdn_nursery_forget_kept(nursery);
    for (const struct mdn_pin *pin = NULL; (pin = mdn_table_next(&heap->roots.young_pins, pin));)
        mdn_nursery_keep(nursery, pin->object);

    size_t slice_count = remembered->slices.count;
    size_t object_count = remembered->overflowed ? 0 : remembered->objects.count;
    bool overflowed = remembered->overflowed;
    visit_remembered_fields(heap);
    if (overflowed)
        visit_flagged_objects(heap);
    visit_remembered_objects(heap, object_count);
    visit_remembered_slices(heap, slice_count);
    mdn_precise_trace(heap, &tracing);
    mdn_nursery_unflag_kept(nursery);

    if (heap->cycle.phase == MDN_CYCLE_MARKING)
        show_to_cycle(heap, slice_count, object_count);
    drop_first(&remembered->slices, slice_count, sizeof(struct mdn_slice));
    drop_first(&remembered->objects, object_count, sizeof(uintptr_t));
    remembered->most_fields = 0;
    mdn_tenure_if_worthwhile(heap);
}
