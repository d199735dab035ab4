#include "precise/precise.h"

enum { PACKED_AHEAD_BYTES = 1024 };

/* Up to here a large object is taken to be one that will be filled. */
#define MOST_DENSE_BYTES (64 * MDN_MIB)

static uint8_t tag_of(enum mdn_old_part part)
{
    return part == MDN_OLD_OBJECTS ? MDN_TAG_OLD : MDN_TAG_OLD_LEAF;
}

static struct mdn_span *add_span(struct mdn_precise *heap, enum mdn_old_part part,
                                 struct mdn_span_request request)
{
    request.tag = tag_of(part);
    struct mdn_span *span = mdn_precise_add_span(heap, request, false);
    if (span)
        mdn_space_add(&heap->old.spaces[part], span);
    return span;
}

static bool next_span(struct mdn_precise *heap, struct mdn_old_bin *bin, enum mdn_old_part part,
                      unsigned size_class)
{
    bin->span = mdn_space_accept(&heap->old.spaces[part], size_class);
    /* Asking the system again for each survivor would take long. */
    if (bin->span || (heap->collecting && heap->nursery.starved))
        return bin->span;
    /* A class that few objects have should not take much of a small heap. */
    bool busy = bin->spans_created >= 4, roomy = heap->options.limit_bytes >= 16 * MDN_MIB;
    bin->span = add_span(heap, part,
                         (struct mdn_span_request){.dense = busy,
                                                   .size_class = size_class,
                                                   .least_pages = busy && roomy ? 4 : 1});
    bin->spans_created += bin->span != NULL;
    return bin->span;
}

bool mdn_old_next_run(struct mdn_precise *heap, struct mdn_old_bin *bin, enum mdn_old_part part,
                      unsigned size_class)
{
    struct mdn_range run;
    while (!bin->span || (run = mdn_span_next_free_run(bin->span), run.start == run.end))
        if (!next_span(heap, bin, part, size_class))
            return false;
    bin->next = run.start;
    bin->end = run.end;
    return true;
}

/* A fixed amount, since a loop by the object's size would be mispredicted. */
static void prefetch_for_writing(uintptr_t start)
{
    __builtin_prefetch((void *)start, 1);
    __builtin_prefetch((void *)(start + MDN_CACHE_LINE_BYTES), 1);
    __builtin_prefetch((void *)(start + 2 * MDN_CACHE_LINE_BYTES), 1);
    __builtin_prefetch((void *)(start + 3 * MDN_CACHE_LINE_BYTES), 1);
}

static uintptr_t take_block(struct mdn_precise *heap, uint64_t header, size_t bytes)
{
    struct mdn_span *span =
        add_span(heap, mdn_old_part_for(header),
                 (struct mdn_span_request){.dense = bytes <= MOST_DENSE_BYTES, .bytes = bytes});
    if (!span)
        return 0;
    mdn_span_zero(span);
    heap->old.fresh_bytes += span->cell_bytes;
    return span->start;
}

static uintptr_t take_cell(struct mdn_precise *heap, uint64_t header, size_t bytes)
{
    unsigned size_class = mdn_class_of(bytes);
    struct mdn_old_bin *bin = mdn_old_bin(&heap->old, header, size_class);
    if (bin->next == bin->end) {
        if (!mdn_old_next_run(heap, bin, mdn_old_part_for(header), size_class))
            return 0;
        uint8_t *first = mdn_old_state(bin->next);
        mdn_cells_change(first, (size_t)(mdn_span_states(bin->span) + bin->span->cursor - first),
                         MDN_CELL_FREE, MDN_CELL_LIVE);
        heap->old.fresh_bytes += bin->end - bin->next;
    }
    uintptr_t cell = bin->next;
    bin->next += mdn_class_bytes(size_class);
    /* Too many classes take turns for the hardware to see the pattern. */
    prefetch_for_writing(bin->next + MDN_CACHE_LINE_BYTES);
    return cell;
}

static uintptr_t take_packed(struct mdn_precise *heap, size_t bytes)
{
    struct mdn_packer *packer = &heap->old.packer;
    bytes = mdn_align_up(bytes, MDN_GRANULE_BYTES);
    if (bytes > packer->bin.end - packer->bin.next &&
        !mdn_packed_open_hole(heap, bytes / MDN_GRANULE_BYTES))
        return 0;
    uintptr_t cell = packer->bin.next;
    packer->bin.next += bytes;
    mdn_cell_change(packer->state, MDN_CELL_RESERVED, MDN_CELL_LIVE);
    packer->state += bytes / MDN_GRANULE_BYTES;
    heap->old.fresh_bytes += bytes;
    prefetch_for_writing(cell + PACKED_AHEAD_BYTES);
    return cell;
}

uintptr_t mdn_old_take(struct mdn_precise *heap, uint64_t header, size_t bytes)
{
    if (bytes > MDN_LARGEST_CELL_BYTES)
        return take_block(heap, header, bytes);
    if ((header & MDN_OBJECT_LEAF) && mdn_header_length(header) &&
        bytes <= (size_t)MDN_PACKED_GRANULES * MDN_GRANULE_BYTES)
        return take_packed(heap, bytes);
    return take_cell(heap, header, bytes);
}

void mdn_old_each(struct mdn_precise *heap, uint8_t states,
                  void (*visit)(struct mdn_precise *heap, uintptr_t object))
{
    for (const struct mdn_span *span = heap->old.spaces[MDN_OLD_OBJECTS].all.first; span;
         span = span->next) {
        const struct mdn_old_bin *bin = mdn_old_bin(&heap->old, 0, span->size_class);
        for (size_t i = 0; i < span->cell_count; i++) {
            uintptr_t cell = mdn_span_cell(span, i);
            if ((mdn_span_states(span)[i] & states) &&
                !mdn_range_holds((struct mdn_range){bin->next, bin->end}, cell))
                visit(heap, cell + MDN_WORD_BYTES);
        }
    }
}

void mdn_old_mark(struct mdn_precise *heap, uintptr_t object)
{
    mdn_mark_exact(heap->marker, &object, 1, heap->owner);
    mdn_weak_note_reached(heap, object);
}

bool mdn_old_marks_are_whole(struct mdn_precise *heap,
                             void (*scan)(struct mdn_precise *heap, uintptr_t object))
{
    if (mdn_mark_drain_solo(heap->marker))
        return true;
    mdn_old_each(heap, MDN_CELL_MARKED, scan);
    return false;
}

struct sweep {
    struct mdn_precise *heap;
    enum mdn_old_part part;
};

static enum mdn_swept sweep_span(struct mdn_span *span, void *data)
{
    const struct sweep *sweep = data;
    struct mdn_precise *heap = sweep->heap;
    size_t live = sweep->part == MDN_OLD_PACKED ? mdn_packed_sweep(span) : mdn_span_sweep(span);
    heap->old.live_bytes += live * span->cell_bytes;
    heap->old.leaf_bytes += sweep->part == MDN_OLD_OBJECTS ? 0 : live * span->cell_bytes;
    heap->stats.heap_bytes -= live ? 0 : mdn_span_bytes(span);
    return heap->nursery.starved && live && live < span->cell_count ? MDN_SWEPT_ROOMY
                                                                    : mdn_span_verdict(span, live);
}

void mdn_old_sweep(struct mdn_precise *heap)
{
    struct mdn_old *old = &heap->old;
    for (size_t leaf = 0; leaf < MDN_COUNT(old->bins); leaf++)
        for (struct mdn_old_bin *bin = old->bins[leaf]; bin < old->bins[leaf] + MDN_CLASS_COUNT;
             bin++)
            *bin = (struct mdn_old_bin){.spans_created = bin->spans_created};
    mdn_packed_forget_holes(&old->packer);
    old->live_bytes = old->leaf_bytes = old->fresh_bytes = 0;

    struct mdn_span *emptied = NULL;
    for (enum mdn_old_part part = 0; part < MDN_OLD_PARTS; part++)
        mdn_space_sweep(&old->spaces[part], sweep_span, &(struct sweep){heap, part}, &emptied);
    mdn_span_destroy_chain(emptied);
    mdn_assert(!mdn_old_verify(heap));
}

static const char *verify_span(const struct mdn_span *span, void *data)
{
    const struct sweep *where = data;
    if (span->tag != tag_of(where->part) || mdn_page_at(span->start)->owner != where->heap->owner)
        return "precise: a span is in the wrong space";
    return NULL;
}

const char *mdn_old_verify(struct mdn_precise *heap)
{
    const char *broken = NULL;
    for (enum mdn_old_part part = 0; part < MDN_OLD_PARTS && !broken; part++)
        broken =
            mdn_space_verify(&heap->old.spaces[part], verify_span, &(struct sweep){heap, part});
    return broken;
}
