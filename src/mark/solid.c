/* Solid spans: those whose cells are all taken to be live. They need no tracing, only a search
   for pointers that lead out of them, which is a straight read at the speed of memory. Spans that
   lie together form one solid range, and pointers within it are dropped by the filter.

   The leader lists the ranges, in address order, before it pushes any work for helpers to take. */
#include <string.h>

#include "heap/heap.h"
#include "mark/marker.h"

static bool extend(struct mdn_array *ranges, struct mdn_range range)
{
    struct mdn_range *last =
        ranges->count ? (struct mdn_range *)ranges->items + ranges->count - 1 : NULL;
    mdn_assert(!last || last->end <= range.start);
    if (!last || last->end != range.start)
        return mdn_array_push(ranges, &range, sizeof range);
    last->end = range.end;
    return true;
}

static void mark_every_cell(struct mdn_marker *marker, struct mdn_span *span)
{
    uint8_t *states = mdn_span_states(span);
    for (size_t i = 0; marker->audit && i < span->cell_count; i++)
        mdn_mark_set(marker, (struct mdn_cell){span, mdn_span_cell(span, i), &states[i]}, true);
    mdn_cells_mark_all(states, span->cell_count);
}

static void take_as_solid(struct mdn_marker *marker, struct mdn_span *span)
{
    struct mdn_marking *marking = marker->marking;
    struct mdn_range range = {span->start, span->start + mdn_span_bytes(span)};
    unsigned how = marker->trace->actions[span->tag] & MDN_TRACE_HOW;
    if ((how != MDN_TRACE_SCAN && how != MDN_TRACE_LEAF) ||
        !mdn_array_reserve(&marking->solid_ranges, marking->solid_ranges.count + 1, sizeof range) ||
        (how == MDN_TRACE_SCAN && !extend(&marking->scanned_ranges, range)))
        return;
    extend(&marking->solid_ranges, range);
    mark_every_cell(marker, span);
    if (marker->audit && how == MDN_TRACE_SCAN)
        mdn_audit_take(marker, range, false);
}

static void list_solid_pages(struct mdn_marking *marking)
{
    const struct mdn_range *ranges = marking->solid_ranges.items;
    size_t count = marking->solid_ranges.count;
    size_t pages = count ? mdn_page_number(ranges[count - 1].end) + 1 : 0;
    if (!pages || !mdn_array_reserve(&marking->solid_pages, pages, sizeof(bool)))
        return;
    bool *is_solid = memset(marking->solid_pages.items, false, pages);
    for (size_t i = 0; i < count; i++)
        memset(is_solid + mdn_page_number(ranges[i].start), true,
               (ranges[i].end - ranges[i].start) >> MDN_PAGE_SHIFT);
    marking->solid_pages.count = pages;
}

void mdn_mark_solid_spans(struct mdn_marker *marker, bool (*is_solid)(const struct mdn_span *span))
{
    const struct mdn_array *scanned = &marker->marking->scanned_ranges;
    mdn_assert_leading(marker);
    mdn_assert(!marker->marking->solid_ranges.count);
    for (struct mdn_span *span = mdn_span_after(NULL); span; span = mdn_span_after(span))
        if (is_solid(span))
            take_as_solid(marker, span);
    list_solid_pages(marker->marking);
    const struct mdn_range *ranges = scanned->items;
    for (size_t i = scanned->count; i-- > 0;)
        mdn_marker_push_root(marker, mdn_work_make(MDN_WORK_SOLID, ranges[i].start,
                                                   ranges[i].end - ranges[i].start));
}

void mdn_solid_note_unmarked(struct mdn_marking *marking, struct mdn_cell cell)
{
    size_t end = mdn_min(mdn_page_number(cell.start + cell.span->cell_bytes - 1) + 1,
                         marking->solid_pages.count);
    for (size_t page = mdn_page_number(cell.start); page < end; page++)
        ((bool *)marking->solid_pages.items)[page] = false;
}

struct mdn_range mdn_solid_range_around(const struct mdn_marking *marking, uintptr_t address)
{
    size_t after = mdn_array_search(&marking->solid_ranges, sizeof(struct mdn_range), address + 1);
    const struct mdn_range *ranges = marking->solid_ranges.items;
    mdn_assert(after && mdn_range_holds(ranges[after - 1], address));
    return ranges[after - 1];
}
