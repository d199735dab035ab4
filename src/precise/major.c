/* The major collection: marks the old space with the shared marker, and sweeps it.

   It follows a minor collection, so the only young objects are those that had to stay. They are
   traced like the rest, not taken for roots: at the limit, a dead cycle through both spaces must
   be freed too. */
#include "precise/precise.h"

enum {
    BATCH_CELLS = 64,
    MOST_MAPPED_FIELDS = 64,
    SLICE_BYTES = 2048, /* of a long array, so that its elements do not flood the stack */
    SLICE_FLAG = 1,     /* in an address on the stack: what is left of an array begins here */
};

/* References on their way to the marker. They go as they are, not as their headers' addresses: the
   word before a pointer to something else may be the end of one of our cells. */
struct batch {
    struct mdn_precise *heap;
    struct mdn_range everything, nursery;
    uintptr_t *cells, *end;
};

static void keep_young(struct mdn_precise *heap, uintptr_t object)
{
    mdn_nursery_keep(&heap->nursery, object);
    mdn_weak_note_reached(heap, object);
}

static void reach(void *field, void *context)
{
    struct mdn_precise *heap = context;
    uintptr_t word = *(uintptr_t *)field;
    unsigned tag = mdn_precise_tag_of(heap, word);
    if (mdn_tag_is_old(tag))
        mdn_old_mark(heap, word);
    else if (tag == MDN_TAG_NURSERY)
        keep_young(heap, word);
}

static void scan_object(struct mdn_precise *heap, uintptr_t object)
{
    mdn_precise_scan(heap, object, reach, heap);
}

MDN_FAST void flush(struct batch *batch)
{
    struct mdn_precise *heap = batch->heap;
    mdn_mark_exact(heap->marker, batch->cells, (size_t)(batch->end - batch->cells), heap->owner);
    if (mdn_unlikely(heap->awaited.count))
        for (const uintptr_t *cell = batch->cells; cell < batch->end; cell++)
            mdn_weak_wake(heap, *cell);
    batch->end = batch->cells;
}

MDN_FAST void gather(struct batch *batch, uintptr_t word)
{
    mdn_assert(batch->end < batch->cells + MDN_MARK_MOST_EXACT);
    if (!mdn_range_holds(batch->everything, word) || word % MDN_WORD_BYTES)
        return;
    if (mdn_unlikely(mdn_range_holds(batch->nursery, word)))
        keep_young(batch->heap, word);
    else
        *batch->end++ = word;
}

MDN_FAST void gather_field(void *field, void *context)
{
    struct batch *batch = context;
    if (mdn_unlikely(batch->end == batch->cells + MDN_MARK_MOST_EXACT))
        flush(batch);
    gather(batch, *(uintptr_t *)field);
}

static void gather_slice(struct batch *batch, uintptr_t from)
{
    const struct mdn_page *page = mdn_page_at(from);
    uintptr_t object =
        mdn_span_cell(mdn_page_span(page), mdn_page_place(page, from).index) + MDN_WORD_BYTES;
    uint64_t header = *mdn_header(object);
    const struct midden_type_info *info = &mdn_header_type(header)->info;
    uintptr_t end = object + info->size + mdn_header_length(header) * info->element_size;
    uintptr_t to = mdn_min(end, from + (SLICE_BYTES / info->element_size + 1) * info->element_size);
    if (to < end)
        mdn_mark_postpone(batch->heap->marker, to | SLICE_FLAG);
    struct batch local = *batch;
    mdn_each_element_field(info, (struct mdn_range){from, to}, gather_field, &local);
    batch->end = local.end;
}

/* Returns the batch's new end. */
MDN_SLOW static uintptr_t *gather_unmapped(struct batch batch, uintptr_t object)
{
    if (object & SLICE_FLAG) {
        gather_slice(&batch, object - SLICE_FLAG);
        return batch.end;
    }
    uint64_t header = *mdn_header(object);
    const struct midden_type_info *info = &mdn_header_type(header)->info;
    if (info->element_reference_count && mdn_header_bytes(header) > 2 * SLICE_BYTES &&
        mdn_header_length(header)) {
        mdn_each_field(object, (uint32_t)header, gather_field, &batch);
        gather_slice(&batch, object + info->size);
    } else {
        mdn_precise_scan(batch.heap, object, gather_field, &batch);
    }
    return batch.end;
}

static void empty_the_stack(struct mdn_precise *heap)
{
    uintptr_t taken[BATCH_CELLS], cells[MDN_MARK_MOST_EXACT];
    struct batch batch = {heap,
                          {mdn_map.base, mdn_map.base + mdn_load_acquire(&mdn_map.bytes)},
                          heap->nursery.range,
                          cells,
                          cells};
    const struct mdn_type *types = mdn_types;
    for (size_t count = 0; count || (count = mdn_mark_take(heap->marker, taken, BATCH_CELLS));) {
        for (const uintptr_t *cell = taken; cell < taken + count; cell++) {
            const uintptr_t *words = (const uintptr_t *)*cell;
            uint64_t map = *cell & SLICE_FLAG
                               ? 0
                               : types[(uint32_t)words[-1] >> MDN_OBJECT_TYPE_SHIFT].reference_map;
            if (mdn_unlikely(!map))
                batch.end = gather_unmapped(batch, *cell);
            else if (mdn_unlikely(batch.end > cells + MDN_MARK_MOST_EXACT - MOST_MAPPED_FIELDS))
                flush(&batch);
            for (; map; map &= map - 1)
                gather(&batch, words[mdn_lowest_bit(map)]);
        }
        /* Before the flush, so that what it prefetches has a whole batch's time to arrive. */
        count = mdn_mark_take(heap->marker, taken, BATCH_CELLS);
        flush(&batch);
    }
}

static void drain(struct mdn_precise *heap)
{
    struct mdn_nursery *nursery = &heap->nursery;
    do {
        while (nursery->queue_end > nursery->queue)
            scan_object(heap, *--nursery->queue_end);
        empty_the_stack(heap);
    } while (!mdn_old_marks_are_whole(heap, scan_object) || nursery->queue_end > nursery->queue);
}

static void visit_field(struct mdn_precise *heap, uintptr_t holder, uintptr_t *field)
{
    (void)holder;
    reach(field, heap);
}

static bool survives(const struct mdn_precise *heap, uintptr_t word)
{
    unsigned tag = mdn_precise_tag_of(heap, word);
    if (mdn_tag_is_old(tag))
        return *mdn_old_state(word) & MDN_CELL_MARKED;
    return tag != MDN_TAG_NURSERY || mdn_moving_object_survives(word);
}

void mdn_major_collect(struct mdn_precise *heap)
{
    static const struct mdn_tracing tracing = {reach, visit_field, drain, survives, false};
    mdn_assert(heap->generational && heap->nursery.queue_end == heap->nursery.queue);
    mdn_nursery_forget_kept(&heap->nursery);
    for (struct mdn_pin *pin = NULL; (pin = mdn_table_next(&heap->pins, pin));)
        reach(&pin->object, heap);
    mdn_precise_trace(heap, &tracing);
    mdn_nursery_unflag_kept(&heap->nursery);
    mdn_remember_only_marked(heap);
    mdn_old_sweep(heap);
}
