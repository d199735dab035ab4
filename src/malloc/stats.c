#include "malloc/stats.h"

#include <string.h>

#include "malloc/cache.h"
#include "malloc/large.h"
#include "malloc/quarantine.h"
#include "malloc/user_heap.h"

static size_t failures;

void mdn_stats_count_failure(void)
{
    __atomic_add_fetch(&failures, 1, __ATOMIC_RELAXED);
}

/* Moves the blocks in quarantine from live to free. Releases are read first, so that none is
   counted without its arrival. */
static void count_quarantine(struct mdn_stats *stats)
{
    size_t bytes[MDN_CLASS_COUNT];
    for (size_t i = 0; i < MDN_CLASS_COUNT; i++)
        bytes[i] = -mdn_load_acquire(&mdn_malloc_quarantine.released_bytes[i]);
    for (struct mdn_thread_heap *heap = mdn_thread_heap_first(); heap; heap = heap->next)
        mdn_quarantine_count(mdn_load_acquire(&heap->cache.quarantined), bytes);
    for (size_t i = 0; i < MDN_CLASS_COUNT; i++) {
        size_t waiting = mdn_min(bytes[i], stats->live_bytes[i]);
        stats->live_bytes[i] -= waiting;
        stats->free_bytes[i] += waiting;
        stats->totals.quarantined_bytes += waiting;
    }
}

void mdn_stats_gather(struct mdn_stats *stats)
{
    memset(stats, 0, sizeof *stats);
    size_t purged_bytes = 0;
    for (struct mdn_thread_heap *heap = mdn_thread_heap_first(); heap; heap = heap->next) {
        mdn_cache_count(heap, stats->cached_bytes);
        stats->cached_bytes[MDN_CLASS_LARGE] += mdn_large_cached_bytes(heap);
    }
    stats->live_bytes[MDN_CLASS_LARGE] = mdn_large_total_bytes();
    for (struct mdn_shelves *shelves = mdn_shelves_first(); shelves; shelves = shelves->next) {
        purged_bytes += mdn_shelves_count(shelves, stats->live_bytes, stats->free_bytes);
        if (shelves->is_private)
            mdn_user_heap_count_cached((struct mdn_user_heap *)shelves, stats->cached_bytes);
    }
    if (mdn_malloc_quarantine.release)
        count_quarantine(stats);

    struct midden_malloc_stats *totals = &stats->totals;
    for (size_t i = 0; i < MDN_CLASS_COUNT; i++) {
        stats->live_bytes[i] = mdn_excess(stats->live_bytes[i], stats->cached_bytes[i]);
        totals->live_bytes += stats->live_bytes[i];
        totals->cached_bytes += stats->cached_bytes[i];
    }
    /* The parts were read at different times, so the sums are derived from them. */
    struct mdn_heap_usage pages = mdn_heap_usage();
    totals->dirty_bytes = mdn_max(mdn_excess(pages.held_bytes, purged_bytes + totals->live_bytes),
                                  totals->cached_bytes);
    totals->metadata_bytes = mdn_meta_bytes();
    totals->resident_bytes = totals->live_bytes + totals->dirty_bytes + totals->metadata_bytes;
    totals->returned_bytes =
        mdn_excess(pages.mapped_bytes, totals->live_bytes + totals->dirty_bytes);
    totals->mapped_bytes = totals->resident_bytes + totals->returned_bytes;
    totals->in_use_bytes = pages.backed_bytes;
    totals->peak_in_use_bytes = pages.peak_used_bytes;
    totals->failures = mdn_load(&failures);
}

struct midden_malloc_class_stats mdn_stats_class_row(const struct mdn_stats *stats, size_t row)
{
    unsigned size_class = (unsigned)((row + 1) % MDN_CLASS_COUNT);
    return (struct midden_malloc_class_stats){
        mdn_class_bytes(size_class), stats->live_bytes[size_class], stats->cached_bytes[size_class],
        stats->free_bytes[size_class]};
}

void mdn_stats_each_thread(const struct mdn_stats *stats, mdn_thread_visitor *visit, void *data)
{
    struct midden_malloc_thread_stats ended = {0, (int64_t)stats->totals.live_bytes,
                                               stats->totals.cached_bytes};
    for (struct mdn_thread_heap *heap = mdn_thread_heap_first(); heap; heap = heap->next) {
        struct midden_malloc_thread_stats row = {.thread_id = mdn_load(&heap->thread_id)};
        if (!row.thread_id)
            continue;
        struct mdn_cache_counts cells = mdn_cache_count(heap, NULL);
        row.live_bytes = cells.live_bytes + mdn_load(&heap->uncached_live_bytes);
        row.cached_bytes = cells.cached_bytes + mdn_large_cached_bytes(heap);
        ended.live_bytes -= row.live_bytes;
        ended.cached_bytes = mdn_excess(ended.cached_bytes, row.cached_bytes);
        visit(&row, data);
    }
    visit(&ended, data);
}

/* The caller's structs may be shorter than ours, or longer. */
static void copy_sized(void *to, size_t to_bytes, const void *from, size_t from_bytes)
{
    memset(to, 0, to_bytes);
    memcpy(to, from, mdn_min(to_bytes, from_bytes));
}

void midden_malloc_get_stats(struct midden_malloc_stats *stats, size_t size)
{
    struct mdn_stats all;
    mdn_stats_gather(&all);
    copy_sized(stats, size, &all.totals, sizeof all.totals);
}

size_t midden_malloc_get_class_stats(struct midden_malloc_class_stats *rows, size_t count,
                                     size_t row_size)
{
    struct mdn_stats all;
    mdn_stats_gather(&all);
    for (size_t i = 0; i < mdn_min(count, MDN_CLASS_COUNT); i++) {
        struct midden_malloc_class_stats row = mdn_stats_class_row(&all, i);
        copy_sized((char *)rows + i * row_size, row_size, &row, sizeof row);
    }
    return MDN_CLASS_COUNT;
}

struct table {
    char *rows;
    size_t capacity, row_size, count;
};

static void add_thread_row(const struct midden_malloc_thread_stats *row, void *data)
{
    struct table *table = data;
    if (table->count < table->capacity)
        copy_sized(table->rows + table->count * table->row_size, table->row_size, row, sizeof *row);
    table->count++;
}

size_t midden_malloc_get_thread_stats(struct midden_malloc_thread_stats *rows, size_t count,
                                      size_t row_size)
{
    struct mdn_stats all;
    struct table table = {(char *)rows, count, row_size, 0};
    mdn_stats_gather(&all);
    mdn_stats_each_thread(&all, add_thread_row, &table);
    return table.count;
}
