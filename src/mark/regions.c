/* Marking in address order.

   Depth-first marking of a wide, tangled graph misses the cache and the TLB at every cell. But
   when the frontier is wide the order is ours to choose. So a marker that finds it wide stops
   pushing cells that are far from where it is working: it only sets their state to deferred, and
   flags their 64 KiB region. When the stacks are empty, a pass goes through the flagged regions in
   order and takes up their deferred cells, many to a page. Passes go on deferring only while they
   find enough in each region to pay for the search, so lists and trees stay depth-first.

   Invariants:
   - A deferred cell is grey. The region where its span starts is flagged, either by the marker that
     deferred it or in the marking's `pending_regions`, which the pass under way goes by.
   - Only the leader writes `pending_regions`, between passes, when no helper has work.
   - If `pending_regions` is empty the heap is too small for any of this, and nothing is deferred.
 */
#include <string.h>

#include "heap/heap.h"
#include "mark/marker.h"

/* Smaller heaps fit the cache. */
#define LEAST_HEAP_BYTES (16 * MDN_MIB)

enum { DENSE_CELLS_PER_REGION = 16, LEAST_WIDTH = 4096 };

static size_t region_count(void)
{
    return (mdn_map.bytes >> MDN_REGION_SHIFT) + 1;
}

static size_t heap_regions(void)
{
    return mdn_heap_usage().used_bytes >> MDN_REGION_SHIFT;
}

void mdn_regions_begin(struct mdn_marking *marking)
{
    struct mdn_array *pending = &marking->pending_regions;
    bool worthwhile = heap_regions() >= LEAST_HEAP_BYTES / MDN_REGION_BYTES;
    pending->count =
        worthwhile && mdn_array_reserve(pending, region_count(), 1) ? region_count() : 0;
}

static void start_deferring(struct mdn_marker *marker)
{
    size_t count = marker->role == MDN_MARKER_SOLO ? 0 : marker->marking->pending_regions.count;
    marker->deferring_end = mdn_map.base + count * MDN_REGION_BYTES;
    marker->deferring = count && mdn_array_reserve(&marker->regions, count, 1);
}

void mdn_regions_note_width(struct mdn_marker *marker, size_t cells)
{
    if (!marker->deferring && cells >= LEAST_WIDTH + 4 * heap_regions())
        start_deferring(marker);
}

static void push_deferred(struct mdn_marker *marker, const struct mdn_span *span)
{
    size_t bytes = span->cell_bytes;
    for (size_t group = 0; group < span->cell_count; group += MDN_STATE_GROUP) {
        /* A program that runs beside the marker may have flagged a deferred cell. */
        uint64_t deferred = mdn_span_match_bits(span, group, MDN_CELL_STATE, MDN_CELL_DEFERRED);
        mdn_marker_check_room(marker);
        struct mdn_work *top = marker->top;
        for (; deferred; deferred &= deferred - 1) {
            size_t index = group + mdn_lowest_bit(deferred);
            uintptr_t start = span->start + index * bytes;
            mdn_cell_take_up_deferred(&mdn_span_states(span)[index]);
            *top++ = mdn_work_make(MDN_WORK_WORDS, start, bytes);
        }
        marker->top = top;
    }
}

/* A region has the spans that start in it. */
void mdn_regions_take_up(struct mdn_marker *marker, uintptr_t region, bool keep_deferring)
{
    const struct mdn_array *pending = &marker->marking->pending_regions;
    size_t number = (region - mdn_map.base) >> MDN_REGION_SHIFT;
    mdn_assert(number < pending->count && (region - mdn_map.base) % MDN_REGION_BYTES == 0);
    if (!((const uint8_t *)pending->items)[number])
        return;
    if (keep_deferring)
        start_deferring(marker);
    marker->near = region - MDN_NEAR_BYTES / 2;
    for (uintptr_t at = region; at < region + MDN_REGION_BYTES; at += MDN_PAGE_BYTES) {
        const struct mdn_page *page = mdn_page_at(at);
        if ((marker->trace->actions[mdn_load_acquire(&page->tag)] & MDN_TRACE_HOW) ==
                MDN_TRACE_SCAN &&
            page->start_low == (uint32_t)at)
            push_deferred(marker, mdn_page_span(page));
    }
}

static void collect_flags(struct mdn_marker *marker, void *data)
{
    size_t *cells = data;
    mdn_assert(!mdn_marker_depth(marker));
    marker->deferring = false;
    marker->near = 0;
    if (!marker->deferred)
        return;
    const struct mdn_array *pending = &marker->marking->pending_regions;
    if (!*cells)
        memset(pending->items, 0, pending->count);
    uint8_t *all = pending->items, *own = marker->regions.items;
    for (size_t i = 0; i < pending->count; i++)
        all[i] |= own[i];
    memset(own, 0, pending->count);
    *cells += marker->deferred;
    marker->deferred = 0;
}

bool mdn_regions_next_pass(struct mdn_marker *leader)
{
    size_t cells = 0;
    collect_flags(leader, &cells);
    if (leader->role == MDN_MARKER_LEADER)
        mdn_team_each_helper(collect_flags, &cells);
    if (!cells)
        return false;
    const struct mdn_array *pending = &leader->marking->pending_regions;
    const uint8_t *flags = pending->items;
    mdn_assert(memchr(flags, true, pending->count));
    size_t first = 0, end = pending->count, flagged = 0;
    while (!flags[first])
        first++;
    while (!flags[end - 1])
        end--;
    for (size_t i = first; i < end; i++)
        flagged += flags[i];
    bool dense = cells >= LEAST_WIDTH && cells >= DENSE_CELLS_PER_REGION * flagged;
    mdn_marker_push(leader, mdn_work_make(dense ? MDN_WORK_DENSE_REGIONS : MDN_WORK_REGIONS,
                                          mdn_map.base + first * MDN_REGION_BYTES,
                                          (end - first) * MDN_REGION_BYTES));
    return true;
}
