#include "world/ranges.h"

/* Sorting is put off until the unsorted tail is about the square root of the whole, so that any
   mix of additions and removals stays cheap. */
static bool needs_tidying(const struct mdn_ranges *ranges)
{
    size_t unsorted = ranges->array.count - ranges->sorted_count;
    return unsorted * unsorted > 64 * ranges->array.count ||
           ranges->removed_count > ranges->array.count / 2;
}

static void tidy(struct mdn_ranges *ranges)
{
    struct mdn_range *items = ranges->array.items;
    if (ranges->sorted_count < ranges->array.count)
        mdn_array_sort(&ranges->array, sizeof *items);
    size_t kept = 0;
    for (size_t i = 0; i < ranges->array.count; i++) {
        if (kept && items[kept - 1].start == items[i].start)
            items[kept - 1].end = mdn_max(items[kept - 1].end, items[i].end);
        else if (items[i].start < items[i].end)
            items[kept++] = items[i];
    }
    ranges->array.count = ranges->sorted_count = kept;
    ranges->removed_count = 0;
}

bool mdn_ranges_add(struct mdn_ranges *ranges, struct mdn_range range)
{
    if (range.start >= range.end)
        return true;
    /* Repeats must not make it grow. */
    if (ranges->array.count > 2 * ranges->sorted_count + 64)
        tidy(ranges);
    return mdn_array_push(&ranges->array, &range, sizeof range);
}

static void remove_if_inside(struct mdn_ranges *ranges, struct mdn_range *range,
                             struct mdn_range outer)
{
    if (range->start < range->end && range->start >= outer.start && range->end <= outer.end) {
        range->end = range->start;
        ranges->removed_count++;
    }
}

void mdn_ranges_remove(struct mdn_ranges *ranges, struct mdn_range outer)
{
    if (needs_tidying(ranges))
        tidy(ranges);
    struct mdn_range *items = ranges->array.items;
    struct mdn_array sorted = {.items = items, .count = ranges->sorted_count};
    size_t i = mdn_array_search(&sorted, sizeof *items, outer.start);
    for (; i < sorted.count && items[i].start < outer.end; i++)
        remove_if_inside(ranges, &items[i], outer);
    for (i = sorted.count; i < ranges->array.count; i++)
        remove_if_inside(ranges, &items[i], outer);
}

void mdn_ranges_clear(struct mdn_ranges *ranges)
{
    ranges->array.count = ranges->sorted_count = ranges->removed_count = 0;
}

const struct mdn_range *mdn_ranges_sorted(struct mdn_ranges *ranges, size_t *count)
{
    if (ranges->removed_count || ranges->sorted_count < ranges->array.count)
        tidy(ranges);
    *count = ranges->array.count;
    return ranges->array.items;
}

struct mdn_range mdn_ranges_around(const struct mdn_ranges *ranges, uintptr_t address)
{
    const struct mdn_range *items = ranges->array.items;
    struct mdn_range best = {0, 0};
    for (size_t i = 0; i < ranges->array.count; i++)
        if (mdn_range_holds(items[i], address) && items[i].end > best.end)
            best = items[i];
    return best;
}

bool mdn_range_take_outside(struct mdn_range *rest, struct mdn_gaps *gaps, struct mdn_range *part)
{
    for (; gaps->count && gaps->first->start <= rest->start; gaps->first++, gaps->count--) {
        rest->start = mdn_max(rest->start, gaps->first->end);
        if (rest->start >= rest->end)
            return false;
    }
    *part = *rest;
    if (gaps->count)
        part->end = mdn_min(part->end, gaps->first->start);
    rest->start = part->end;
    return part->start < part->end;
}
