#include "precise/old.h"

#include "os/page.h"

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
    struct mdn_span *span = mdn_precise_add_span(heap, request, heap->debugging);
    if (span)
        mdn_space_add(&heap->old.spaces[part], span);
    return span;
}

bool mdn_old_next_span(struct mdn_precise *heap, struct mdn_old_supply *supply,
                       enum mdn_old_part part, unsigned size_class)
{
    supply->span = mdn_space_accept(&heap->old.spaces[part], size_class);
    /* Asking the system again for each survivor would take long. */
    if (supply->span || (heap->pass != MDN_PASS_NONE && heap->nursery.starved))
        return supply->span;
    /* A class that few objects have should not take much of a small heap. */
    bool busy = supply->spans_created >= 4, roomy = heap->options.limit_bytes >= 16 * MDN_MIB;
    supply->span = add_span(heap, part,
                            (struct mdn_span_request){.dense = busy,
                                                      .size_class = size_class,
                                                      .least_pages = busy && roomy ? 4 : 1});
    supply->spans_created += supply->span != NULL;
    return supply->span;
}

/* What is in a bin counts as handed out. */
static size_t bytes_in(const struct mdn_old_bin *bin)
{
    return (size_t)__builtin_popcountll(bin->free_cells) * bin->cell_bytes;
}

static bool refill(struct mdn_precise *heap, enum mdn_old_part part, unsigned size_class)
{
    struct mdn_old_supply *supply = &heap->old.supplies[part][size_class];
    uint64_t free_cells;
    while (!supply->span || !(free_cells = mdn_span_next_free_group(supply->span)))
        if (!mdn_old_next_span(heap, supply, part, size_class))
            return false;
    const struct mdn_span *span = supply->span;
    size_t first = span->cursor - MDN_STATE_GROUP;
    struct mdn_old_bin *bin = &heap->old.bins[part][size_class];
    *bin = (struct mdn_old_bin){free_cells, mdn_span_cell(span, first),
                                mdn_span_states(span) + first, span->cell_bytes};
    heap->old.fresh_bytes += bytes_in(bin);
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
    /* For debugging it has the system's pages to itself, to be protected when it dies. */
    size_t unit = heap->debugging ? mdn_max(mdn_os_page_bytes(), MDN_PAGE_BYTES) : MDN_PAGE_BYTES;
    struct mdn_span *span = add_span(heap, mdn_old_part_for(header),
                                     (struct mdn_span_request){.dense = bytes <= MOST_DENSE_BYTES,
                                                               .bytes = mdn_align_up(bytes, unit),
                                                               .alignment = unit});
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
    if (!bin->free_cells && !refill(heap, mdn_old_part_for(header), size_class))
        return 0;
    uintptr_t cell = mdn_old_bin_take(bin);
    prefetch_for_writing(cell + bin->cell_bytes + MDN_CACHE_LINE_BYTES);
    return cell;
}

static uintptr_t take_packed(struct mdn_precise *heap, size_t bytes)
{
    struct mdn_packer *packer = &heap->old.packer;
    bytes = mdn_align_up(bytes, MDN_GRANULE_BYTES);
    if (bytes > packer->hole.end - packer->hole.start &&
        !mdn_packed_open_hole(heap, bytes / MDN_GRANULE_BYTES))
        return 0;
    uintptr_t cell = packer->hole.start;
    packer->hole.start += bytes;
    mdn_cell_change(packer->state, MDN_CELL_RESERVED, MDN_CELL_LIVE);
    packer->state += bytes / MDN_GRANULE_BYTES;
    heap->old.fresh_bytes += bytes;
    prefetch_for_writing(cell + PACKED_AHEAD_BYTES);
    return cell;
}

static uintptr_t take_whole(struct mdn_precise *heap, uint64_t header, size_t bytes)
{
    return bytes > MDN_LARGEST_CELL_BYTES || heap->debugging ? take_block(heap, header, bytes)
                                                             : take_cell(heap, header, bytes);
}

/* Even an empty object's address must lie in its cell. */
MDN_SLOW static uintptr_t take_aligned(struct mdn_precise *heap, uint64_t header, size_t bytes)
{
    uintptr_t cell = take_whole(heap, header, mdn_max(bytes, MDN_GRANULE_BYTES) + MDN_WORD_BYTES);
    if (!cell)
        return 0;
    *(uint64_t *)cell = 0;
    return cell + MDN_WORD_BYTES;
}

uintptr_t mdn_old_take(struct mdn_precise *heap, uint64_t header, size_t bytes)
{
    if (mdn_unlikely(header & MDN_OBJECT_ALIGNED))
        return take_aligned(heap, header, bytes);
    if ((header & MDN_OBJECT_LEAF) && mdn_header_length(header) &&
        bytes > heap->old.unpacked_granules * MDN_GRANULE_BYTES &&
        bytes <= (size_t)MDN_PACKED_GRANULES * MDN_GRANULE_BYTES)
        return take_packed(heap, bytes);
    return take_whole(heap, header, bytes);
}

static void offer_again(struct mdn_space *space, struct mdn_old_supply *supply)
{
    if (supply->span)
        mdn_space_offer(space, supply->span, MDN_OFFER_FIRST);
    supply->span = NULL;
}

void mdn_old_close_bins(struct mdn_old *old)
{
    for (enum mdn_old_part part = 0; part < MDN_COUNT(old->bins); part++) {
        for (size_t size_class = 0; size_class < MDN_CLASS_COUNT; size_class++) {
            old->fresh_bytes -= bytes_in(&old->bins[part][size_class]);
            old->bins[part][size_class].free_cells = 0;
            offer_again(&old->spaces[part], &old->supplies[part][size_class]);
        }
    }
    mdn_packed_forget_holes(&old->packer);
    offer_again(&old->spaces[MDN_OLD_PACKED], &old->packer.supply);
}

void mdn_old_each_in_span(const struct mdn_span *span, uint8_t states, mdn_object_visitor *visit,
                          void *data)
{
    for (size_t i = 0; i < span->cell_count; i++)
        if (mdn_span_states(span)[i] & states)
            visit(mdn_cell_object(mdn_span_cell(span, i)), data);
}

void mdn_old_each(struct mdn_old *old, enum mdn_old_part part, uint8_t states,
                  mdn_object_visitor *visit, void *data)
{
    for (const struct mdn_span *span = old->spaces[part].all.first; span; span = span->next)
        mdn_old_each_in_span(span, states, visit, data);
}

void mdn_old_mark(struct mdn_precise *heap, uintptr_t object)
{
    mdn_mark_exact(heap->marker, &object, 1, heap->owner);
    mdn_weak_note_reached(heap, object);
}

bool mdn_old_marks_are_whole(struct mdn_precise *heap, mdn_object_visitor *scan)
{
    if (!mdn_mark_take_overflow(heap->marker))
        return true;
    mdn_old_each(&heap->old, MDN_OLD_OBJECTS, MDN_CELL_MARKED, scan, heap);
    return false;
}

void mdn_old_clear_marks(struct mdn_old *old)
{
    for (enum mdn_old_part part = 0; part < MDN_OLD_PARTS; part++)
        for (const struct mdn_span *span = old->spaces[part].all.first; span; span = span->next)
            mdn_span_count_marks(span, true);
}

size_t mdn_old_sweep_cells(enum mdn_old_part part, const struct mdn_span *span)
{
    return part == MDN_OLD_PACKED ? mdn_packed_sweep(span) : mdn_span_sweep(span);
}

struct sweep {
    struct mdn_precise *heap;
    enum mdn_old_part part;
};

static enum mdn_swept sweep_span(struct mdn_span *span, void *data)
{
    const struct sweep *sweep = data;
    struct mdn_precise *heap = sweep->heap;
    size_t live = mdn_old_sweep_cells(sweep->part, span), bytes = live * span->cell_bytes;
    heap->old.live_bytes += bytes;
    heap->old.leaf_bytes += sweep->part == MDN_OLD_OBJECTS ? 0 : bytes;
    heap->old.freed_bytes = mdn_excess(heap->old.freed_bytes, bytes);
    heap->stats.heap_bytes -= live ? 0 : mdn_span_bytes(span);
    if (sweep->part != MDN_OLD_OBJECTS && span->size_class &&
        span->size_class <= MDN_LINEAR_CLASSES) {
        heap->old.emptied_leaves += !live;
        heap->old.thinned_leaves += mdn_span_verdict(span, live) == MDN_SWEPT_ROOMY;
    }
    return heap->nursery.starved && live && live < span->cell_count ? MDN_SWEPT_ROOMY
                                                                    : mdn_span_verdict(span, live);
}

void mdn_old_begin_sweep(struct mdn_precise *heap)
{
    struct mdn_old *old = &heap->old;
    mdn_assert(!heap->generational || !mdn_precise_verify_marks(heap));
    mdn_remember_only_marked(heap);
    mdn_old_close_bins(old);
    old->freed_bytes = old->live_bytes + old->fresh_bytes;
    old->live_bytes = old->leaf_bytes = old->fresh_bytes = 0;
    for (enum mdn_old_part part = 0; part < MDN_OLD_PARTS; part++)
        mdn_space_begin_sweep(&old->spaces[part]);
}

bool mdn_old_sweep_some(struct mdn_precise *heap, size_t most_spans)
{
    struct mdn_span *emptied = NULL;
    /* To free the marker's stack takes time too. */
    bool is_done =
        mdn_mark_shrink(heap->marker, mdn_min(most_spans, SIZE_MAX / MDN_MIB) * 64 * MDN_KIB);
    for (enum mdn_old_part part = 0; part < MDN_OLD_PARTS; part++) {
        struct mdn_space *space = &heap->old.spaces[part];
        most_spans -= mdn_space_sweep_some(space, most_spans, sweep_span,
                                           &(struct sweep){heap, part}, &emptied);
        is_done &= !space->unswept;
    }
    for (struct mdn_span *block; heap->debugging && (block = emptied);) {
        emptied = block->link;
        mdn_stale_quarantine(heap, block);
    }
    mdn_span_destroy_chain(emptied);
    if (is_done)
        mdn_packed_choose_sizes(&heap->old);
    mdn_assert(!is_done || !mdn_old_verify(heap));
    return is_done;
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
