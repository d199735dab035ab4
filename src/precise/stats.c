/* A heap's figures, and the summary of all heaps' that MIDDEN_STATS prints at exit. */
#include <errno.h>
#include <string.h>

#include "os/print.h"
#include "os/settings.h"
#include "os/thread.h"
#include "precise/precise.h"

/* Under the types' lock. */
static struct mdn_precise *living;
static struct midden_precise_stats destroyed;
static size_t heap_count;

void midden_precise_get_stats(const midden_precise_heap *public, struct midden_precise_stats *stats,
                              size_t size)
{
    const struct mdn_precise *heap = (const struct mdn_precise *)public;
    struct midden_precise_stats now = heap->stats;
    now.allocated_bytes += mdn_excess(public->next, heap->room.start) - heap->direct_bytes;
    memset(stats, 0, size);
    memcpy(stats, &now, mdn_min(size, sizeof now));
}

static void add_up(struct midden_precise_stats *sum, const struct mdn_precise *heap)
{
    struct midden_precise_stats one;
    midden_precise_get_stats(&heap->public, &one, sizeof one);
    sum->minor_collections += one.minor_collections;
    sum->full_collections += one.full_collections;
    sum->steps += one.steps;
    sum->evacuations += one.evacuations;
    sum->allocated_bytes += one.allocated_bytes;
    sum->copied_bytes += one.copied_bytes;
    sum->finalizers_run += one.finalizers_run;
    sum->total_pause_ns += one.total_pause_ns;
    sum->longest_pause_ns = mdn_max(sum->longest_pause_ns, one.longest_pause_ns);
    sum->peak_heap_bytes = mdn_max(sum->peak_heap_bytes, one.peak_heap_bytes);
}

void mdn_stats_add_heap(struct mdn_precise *heap)
{
    if (!mdn_settings.stats)
        return;
    mdn_types_lock();
    heap_count++;
    heap->next = living;
    heap->listed_at = &living;
    if (living)
        living->listed_at = &heap->next;
    living = heap;
    mdn_types_unlock();
}

void mdn_stats_remove_heap(struct mdn_precise *heap)
{
    if (!mdn_settings.stats)
        return;
    mdn_types_lock();
    if (heap->listed_at) {
        add_up(&destroyed, heap);
        *heap->listed_at = heap->next;
        if (heap->next)
            heap->next->listed_at = heap->listed_at;
    }
    mdn_types_unlock();
}

/* Another thread may still be using its heap, whose figures are then a little out of step. */
__attribute__((destructor(102))) static void print_stats(void)
{
    if (!mdn_load(&heap_count))
        return;
    mdn_types_lock();
    struct midden_precise_stats all = destroyed;
    for (const struct mdn_precise *heap = living; heap; heap = heap->next)
        add_up(&all, heap);
    size_t count = heap_count;
    mdn_types_unlock();
    mdn_print(
        "%zu precise heap%s in %s[%d]: %s allocated and %s copied; peak heap %s; %zu minor and "
        "%zu full collections, %zu steps, %zu evacuations, %zu finalizers; paused %zu ms in "
        "all, %zu.%zu ms at longest",
        count, count == 1 ? "" : "s", program_invocation_short_name, mdn_os_process_id(),
        mdn_size_text(all.allocated_bytes).text, mdn_size_text(all.copied_bytes).text,
        mdn_size_text(all.peak_heap_bytes).text, (size_t)all.minor_collections,
        (size_t)all.full_collections, (size_t)all.steps, (size_t)all.evacuations,
        (size_t)all.finalizers_run, (size_t)(all.total_pause_ns / MDN_NS_PER_MS),
        (size_t)(all.longest_pause_ns / MDN_NS_PER_MS),
        (size_t)(all.longest_pause_ns * 10 / MDN_NS_PER_MS % 10));
}
