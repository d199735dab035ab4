/* Solid spans: those whose cells are all taken to be live. They need no tracing, only a search
   for pointers that lead out of them, which is a straight read at the speed of memory. Spans that
   lie together form one solid range, and pointers within it are dropped by the filter. */
#include "heap/heap.h"
#include "mark/marker.h"

/* The leader writes these before any marker can read them. */
static struct mdn_array solid_ranges, scanned_ranges;

static bool extend(struct mdn_array *ranges, struct mdn_range range)
{
    struct mdn_range *last =
        ranges->count ? (struct mdn_range *)ranges->items + ranges->count - 1 : NULL;
    if (!last || last->end != range.start)
        return mdn_array_push(ranges, &range, sizeof range);
    last->end = range.end;
    return true;
}

static void mark_every_cell(struct mdn_marker *marker, struct mdn_span *span)
{
    typedef uint8_t bytes __attribute__((vector_size(16)));
    uint8_t *states = mdn_span_states(span);
    for (size_t i = 0; marker->audit && i < span->cell_count; i++)
        mdn_mark_set(marker, (struct mdn_cell){span, mdn_span_cell(span, i), &states[i]}, true);
    for (size_t i = 0; i < span->cell_count; i += sizeof(bytes))
        *(bytes *)(states + i) += *(bytes *)(states + i) & MDN_CELL_LIVE;
}

static void take_as_solid(struct mdn_marker *marker, struct mdn_span *span)
{
    struct mdn_range range = {span->start, span->start + mdn_span_bytes(span)};
    unsigned how = marker->trace->actions[span->tag] & MDN_TRACE_HOW;
    if ((how != MDN_TRACE_SCAN && how != MDN_TRACE_LEAF) ||
        !mdn_array_reserve(&solid_ranges, solid_ranges.count + 1, sizeof range) ||
        (how == MDN_TRACE_SCAN && !extend(&scanned_ranges, range)))
        return;
    extend(&solid_ranges, range);
    mark_every_cell(marker, span);
    if (marker->audit && how == MDN_TRACE_SCAN)
        mdn_audit_take(marker, range, false);
}

void mdn_mark_solid_spans(struct mdn_marker *marker, bool (*is_solid)(const struct mdn_span *span))
{
    solid_ranges.count = scanned_ranges.count = 0;
    for (struct mdn_span *span = mdn_span_after(NULL); span; span = mdn_span_after(span))
        if (is_solid(span))
            take_as_solid(marker, span);
    const struct mdn_range *ranges = scanned_ranges.items;
    for (size_t i = scanned_ranges.count; i-- > 0;)
        mdn_marker_push_root(
            marker,
            (struct mdn_work){ranges[i].start, (ranges[i].end - ranges[i].start) | MDN_WORK_SOLID});
}

struct mdn_range mdn_solid_range_around(uintptr_t address)
{
    size_t after = mdn_array_search(&solid_ranges, sizeof(struct mdn_range), address + 1);
    return ((const struct mdn_range *)solid_ranges.items)[after - 1];
}
