/* The major collection: marks the old space with the shared marker.

   It follows a minor collection, so the only young objects are those that had to stay. When it is
   done at once they are traced like the rest, not taken for roots: at the limit, a dead cycle
   through both spaces must be freed too. In the steps of cycle.c they are passed over. */
#include "precise/old.h"

enum {
    BATCH_CELLS = 64,
    NARROW_CELLS = 3,
    MOST_FORKS = 8,
    AHEAD_BYTES = 2048,
    AHEAD_CELLS = 64,
    LEAST_EVEN_STEPS = 3,
    MOST_MAPPED_FIELDS = 64,
    SLICE_BYTES = 2048, /* of a long array, so that its elements do not flood the stack */
    /* In an address on the stack: the rest of an array is to be scanned, from the element that
       would lie here if there were no fixed part. */
    SLICE_FLAG = 1,
    MAPPED_BYTES = 32, /* what an object of fixed size counts as, in a step's work */
};

/* References on their way to the marker. They go as they are, not as their headers' addresses: the
   word before a pointer to something else may be the end of one of our cells. */
struct batch {
    struct mdn_precise *heap;
    uintptr_t base; /* of the shared heap */
    size_t words;   /* in it */
    bool is_plain;  /* nothing is young, and no ephemeron awaits its key */
    uintptr_t *cells, *end;
    size_t unmapped_bytes; /* scanned */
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
    else if (tag == MDN_TAG_NURSERY && heap->cycle.phase == MDN_CYCLE_IDLE)
        keep_young(heap, word);
}

void mdn_major_scan_object(uintptr_t object, void *heap)
{
    mdn_precise_scan(heap, object, reach, heap);
}

void mdn_major_scan_slice(struct mdn_precise *heap, struct mdn_slice slice)
{
    mdn_each_slice_reference(slice, reach, heap);
}

/* What few collections need is done here, to keep branches out of the gathering. */
MDN_SLOW static void note_each(struct mdn_precise *heap, const uintptr_t *cells,
                               const uintptr_t *end)
{
    for (const uintptr_t *cell = cells; cell < end; cell++) {
        if (heap->cycle.phase == MDN_CYCLE_IDLE && mdn_is_young(heap, *cell))
            mdn_nursery_keep(&heap->nursery, *cell);
        mdn_weak_note_reached(heap, *cell);
    }
}

MDN_FAST void flush(struct batch *batch)
{
    struct mdn_precise *heap = batch->heap;
    mdn_mark_exact(heap->marker, batch->cells, (size_t)(batch->end - batch->cells), heap->owner);
    if (mdn_unlikely(!batch->is_plain))
        note_each(heap, batch->cells, batch->end);
    batch->end = batch->cells;
}

MDN_FAST bool may_be_object(const struct batch *batch, uintptr_t word)
{
    /* A rotation makes one comparison do for both the range and the alignment. */
    uintptr_t offset = word - batch->base;
    return (offset >> 3 | offset << 61) < batch->words;
}

/* With no branch, since nothing predicts which fields are NULL. */
MDN_FAST void gather(struct batch *batch, uintptr_t word)
{
    mdn_assert(batch->end < batch->cells + MDN_MARK_MOST_EXACT);
    *batch->end = word;
    batch->end += may_be_object(batch, word);
}

MDN_FAST void make_room(struct batch *batch, size_t count)
{
    if (mdn_unlikely(batch->end + count > batch->cells + MDN_MARK_MOST_EXACT))
        flush(batch);
}

MDN_FAST void gather_field(void *field, void *context)
{
    make_room(context, 1);
    gather(context, *(uintptr_t *)field);
}

/* Slices begin at multiples of 8 elements, which leaves the flag a bit whatever their size. */
static void gather_slice(struct batch *batch, uintptr_t object, size_t first)
{
    const struct midden_type_info *info = mdn_object_info(object);
    size_t left = mdn_header_length(*mdn_header(object)) - first;
    size_t count = mdn_min(left, mdn_align_up(SLICE_BYTES / info->element_size + 1, 8));
    if (count < left)
        mdn_mark_postpone(batch->heap->marker,
                          object + (first + count) * info->element_size + SLICE_FLAG);
    struct batch local = *batch;
    mdn_each_element_field(info, (struct mdn_slice){object, (uint32_t)first, (uint32_t)count},
                           gather_field, &local);
    batch->end = local.end;
    batch->unmapped_bytes += count * info->element_size;
}

MDN_SLOW static void gather_unmapped(struct batch *batch, uintptr_t object)
{
    if (object & SLICE_FLAG) {
        uintptr_t address = object - SLICE_FLAG;
        const struct mdn_page *page = mdn_page_at(address);
        object = mdn_cell_object(
            mdn_span_cell(mdn_page_span(page), mdn_page_place(page, address).index));
        gather_slice(batch, object, (address - object) / mdn_object_info(object)->element_size);
        return;
    }
    uint64_t header = *mdn_header(object);
    size_t bytes = mdn_header_bytes(header);
    struct batch local = *batch;
    if (bytes <= 2 * SLICE_BYTES || !mdn_type_has_slices(mdn_object_info(object))) {
        mdn_precise_scan(batch->heap, object, gather_field, &local);
        batch->end = local.end;
        batch->unmapped_bytes += bytes;
        return;
    }
    mdn_each_fixed_field(mdn_object_info(object), object, gather_field, batch);
    if (header & MDN_OBJECT_HAS_WEAK_FIELDS)
        mdn_weak_discover_fields(batch->heap, object, gather_field, batch);
    gather_slice(batch, object, 0);
}

/* Returns what the object counts as, in a step's work. */
MDN_FAST size_t gather_object(struct batch *batch, const struct mdn_type *types, uintptr_t object)
{
    const uintptr_t *words = (const uintptr_t *)object;
    uint64_t header = object & SLICE_FLAG ? 0 : words[-1];
    const struct mdn_type *type = &types[(uint32_t)header >> MDN_OBJECT_TYPE_SHIFT];
    uint64_t map = type->reference_map;
    size_t count = 0;
    if (!map) {
        count = mdn_header_length(header) * type->public.element_bytes / MDN_WORD_BYTES;
        if (!type->is_vector || count > MOST_MAPPED_FIELDS) {
            /* On a copy, so that the batch itself can stay in registers. */
            struct batch copy = *batch;
            gather_unmapped(&copy, object);
            batch->end = copy.end;
            return MAPPED_BYTES + copy.unmapped_bytes;
        }
        make_room(batch, count);
        const uintptr_t *elements = words - 1 + type->fixed_bytes / MDN_WORD_BYTES;
        for (size_t i = 0; i < count; i++)
            gather(batch, elements[i]);
        map = type->head_map;
    }
    make_room(batch, MOST_MAPPED_FIELDS);
    for (; map; map &= map - 1)
        gather(batch, words[mdn_lowest_bit(map)]);
    return MAPPED_BYTES + count * MDN_WORD_BYTES;
}

/* Where a list's cells lie evenly, the next one's address and state byte are known beforehand, and
   its link need only be checked. The object is marked, and has one reference. Marks those of its
   type that follow it so in its span, and returns the last, which is still to be scanned. */
MDN_FAST uintptr_t follow_even(uintptr_t object, size_t link, uintptr_t stride, size_t *count)
{
    const struct mdn_page *page = mdn_page_at(object);
    const struct mdn_span *span = mdn_page_span(page);
    size_t index = mdn_page_place(page, object).index;
    size_t step = (size_t)((intptr_t)stride / (intptr_t)span->cell_bytes);
    if (step * span->cell_bytes != stride)
        return object;
    uint8_t *states = page->states;
    size_t cell_count = span->cell_count, marked = 0;
    uint64_t header = *mdn_header(object);
    while (((const uintptr_t *)object)[link] == object + stride && *mdn_header(object) == header &&
           (index += step) < cell_count && (states[index] & MDN_CELL_LIVE)) {
        mdn_cell_change(&states[index], MDN_CELL_LIVE, MDN_CELL_MARKED);
        object += stride;
        mdn_keep(object); /* or the compiler would take it from the link, and wait for that */
        __builtin_prefetch((char *)(object + stride * AHEAD_CELLS));
        marked++;
    }
    *count += marked;
    return object;
}

/* A linked list never fills a batch. One object at a time, with ordinary branches, lets the CPU
   speculate its way along it. Stops where the graph widens, and counts the bytes. */
MDN_SLOW static size_t follow_narrow(struct batch batch, uintptr_t object, size_t most_bytes)
{
    struct mdn_marker *marker = batch.heap->marker;
    const struct mdn_page *pages = mdn_map.pages;
    uint32_t owner = batch.heap->owner;
    size_t done_bytes = 0, forks = 0, even_steps = 0;
    uint64_t last_header = 0, map = 0;
    uintptr_t previous = 0, last_stride = 0;
    for (; object && !(object & SLICE_FLAG) && done_bytes < most_bytes && forks < MOST_FORKS;
         done_bytes += MAPPED_BYTES) {
        /* A branch, so that the next field's address need not wait for the header. */
        if (mdn_unlikely(*mdn_header(object) != last_header)) {
            last_header = *mdn_header(object);
            if (!(map = mdn_header_type(last_header)->reference_map))
                break;
        }
        const uintptr_t *words = (const uintptr_t *)object;
        uintptr_t stride = object - previous;
        even_steps = stride == last_stride ? even_steps + 1 : 0;
        last_stride = stride;
        if (even_steps == LEAST_EVEN_STEPS && !(map & (map - 1))) {
            size_t count = 0;
            object = follow_even(object, mdn_lowest_bit(map), stride, &count);
            done_bytes += count * MAPPED_BYTES;
            previous = 0;
            continue;
        }
        /* Lists tend to lie in the order of their making, one way or the other. */
        __builtin_prefetch((char *)object + (object > previous ? AHEAD_BYTES : -AHEAD_BYTES));
        previous = object;
        object = 0;
        for (uint64_t left = map; left; left &= left - 1) {
            uintptr_t word = words[mdn_lowest_bit(left)];
            if (!may_be_object(&batch, word))
                continue;
            const struct mdn_page *page = &pages[(word - batch.base) >> MDN_PAGE_SHIFT];
            unsigned tag = mdn_load(&page->tag);
            if (mdn_load(&page->owner) != owner || !mdn_tag_is_old(tag) ||
                !mdn_mark_cell(page, word) || tag == MDN_TAG_OLD_LEAF)
                continue;
            if (object) {
                mdn_mark_postpone(marker, object);
                forks++;
            }
            object = word;
        }
    }
    if (object)
        mdn_mark_postpone(marker, object);
    return done_bytes;
}

/* Cells off the stack. Each lot is prefetched while the one before it is scanned, a cell at a time:
   a burst of prefetches would only wait for the CPU's few fill buffers. */
struct lot {
    size_t count;
    uintptr_t cells[BATCH_CELLS];
};

size_t mdn_major_scan(struct mdn_precise *heap, size_t most_bytes)
{
    uintptr_t cells[MDN_MARK_MOST_EXACT];
    bool meets_young = heap->cycle.phase == MDN_CYCLE_IDLE && heap->nursery.had_kept;
    struct batch batch = {.heap = heap,
                          .base = mdn_map.base,
                          .words = mdn_load_acquire(&mdn_map.bytes) / MDN_WORD_BYTES,
                          .is_plain = !meets_young && !heap->weak.awaited.count,
                          .cells = cells,
                          .end = cells};
    const struct mdn_type *types = mdn_types;
    const struct mdn_page *pages = mdn_map.pages;
    struct lot lots[2], *ready = &lots[0], *next = &lots[1];
    size_t done_bytes = ready->count = 0;
    do {
        next->count =
            done_bytes < most_bytes ? mdn_mark_take(heap->marker, next->cells, BATCH_CELLS) : 0;
        if (!ready->count && next->count && next->count <= NARROW_CELLS && batch.is_plain) {
            for (size_t i = 0; i < next->count; i++)
                done_bytes +=
                    follow_narrow(batch, next->cells[i], mdn_excess(most_bytes, done_bytes));
            next->count = mdn_mark_take(heap->marker, next->cells, BATCH_CELLS);
        }
        size_t ready_count = ready->count, next_count = next->count;
        for (size_t i = 0; i < mdn_max(ready_count, next_count); i++) {
            if (i < next_count)
                mdn_mark_prefetch(&pages[(next->cells[i] - batch.base) >> MDN_PAGE_SHIFT],
                                  next->cells[i]);
            if (i < ready_count)
                done_bytes += gather_object(&batch, types, ready->cells[i]);
        }
        flush(&batch);
        struct lot *scanned = ready;
        ready = next;
        next = scanned;
    } while (ready->count || (done_bytes < most_bytes && !mdn_mark_is_empty(heap->marker)));
    return done_bytes;
}

static void drain(struct mdn_precise *heap)
{
    struct mdn_nursery *nursery = &heap->nursery;
    do {
        while (nursery->queue_end > nursery->queue)
            mdn_major_scan_object(*--nursery->queue_end, heap);
        mdn_major_scan(heap, SIZE_MAX);
    } while (!mdn_old_marks_are_whole(heap, mdn_major_scan_object) ||
             nursery->queue_end > nursery->queue);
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
    return tag != MDN_TAG_NURSERY || heap->cycle.phase != MDN_CYCLE_IDLE ||
           mdn_moving_object_survives(word);
}

const struct mdn_tracing mdn_major_tracing = {reach, visit_field, drain, survives, false};

void mdn_major_collect(struct mdn_precise *heap)
{
    mdn_assert(heap->generational && heap->nursery.queue_end == heap->nursery.queue &&
               heap->cycle.phase == MDN_CYCLE_IDLE);
    heap->pass = MDN_PASS_FULL;
    mdn_finalize_drop_cancelled(heap);
    mdn_nursery_forget_kept(&heap->nursery);
    mdn_precise_visit_pins(heap, reach);
    mdn_precise_trace(heap, &mdn_major_tracing);
    mdn_nursery_unflag_kept(&heap->nursery);
    mdn_old_begin_sweep(heap);
    mdn_old_sweep_some(heap, SIZE_MAX);
}
