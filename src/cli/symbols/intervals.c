#include <stdlib.h>

#include "cli/common/memory.h"
#include "cli/symbols/parts.h"

void mdn_intervals_add(struct mdn_intervals *intervals, struct mdn_interval interval)
{
    mdn_list_push(intervals, interval);
    intervals->sorted = false;
}

static int compare(const void *left, const void *right)
{
    const struct mdn_interval *a = left, *b = right;
    if (a->start != b->start)
        return a->start < b->start ? -1 : 1;
    return (a->rank > b->rank) - (a->rank < b->rank);
}

static void sort(struct mdn_intervals *intervals)
{
    qsort(intervals->at, intervals->count, sizeof *intervals->at, compare);
    uint64_t reach = 0;
    for (size_t i = 0; i < intervals->count; i++) {
        reach = intervals->at[i].end > reach ? intervals->at[i].end : reach;
        intervals->at[i].reach = reach;
    }
    intervals->sorted = true;
}

size_t mdn_intervals_count_up_to(const struct mdn_intervals *intervals, uint64_t address)
{
    size_t low = 0, high = intervals->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (intervals->at[middle].start <= address)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct mdn_interval mdn_intervals_find(struct mdn_intervals *intervals, uint64_t address)
{
    if (intervals->count && !intervals->sorted)
        sort(intervals);
    for (size_t i = mdn_intervals_count_up_to(intervals, address);
         i-- > 0 && intervals->at[i].reach > address;)
        if (intervals->at[i].end > address)
            return intervals->at[i];
    return (struct mdn_interval){0};
}
