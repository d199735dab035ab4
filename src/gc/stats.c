/* The figures that hosts see of the heap's use. */
#include "gc/bins.h"
#include "gc/space.h"
#include "gc/usage.h"

void midden_host_count_bytes(size_t allocated_bytes, size_t freed_bytes)
{
    mdn_gc_lock();
    mdn_gc_space_account(allocated_bytes, 0);
    mdn_store(&mdn_gc.apparent.allocated_bytes, mdn_gc.apparent.allocated_bytes + allocated_bytes);
    mdn_gc_usage_add_freed((ptrdiff_t)freed_bytes);
    mdn_gc_unlock();
}

void midden_host_sweep_for_figures(void)
{
    if (!mdn_load(&mdn_gc.tuning.pause_ns))
        midden_host_finish_sweep();
}

__attribute__((no_sanitize("thread"))) void midden_host_get_usage(struct midden_host_usage *usage)
{
    *usage = mdn_gc.usage;
    mdn_gc_bins_add_counts(usage);
    /* Free pages that have not been purged count as part of the heap. */
    struct mdn_heap_usage pages = mdn_heap_usage();
    usage->totals.heap_bytes =
        mdn_min(usage->totals.heap_bytes + pages.dirty_bytes, usage->totals.peak_heap_bytes);
    size_t used = mdn_excess(usage->totals.live_bytes + usage->allocated_since_bytes,
                             usage->freed_since_bytes + mdn_load(&mdn_gc.apparent.allocated_bytes));
    usage->free_bytes = mdn_excess(usage->totals.heap_bytes, used);
    ptrdiff_t freed_bytes =
        (ptrdiff_t)usage->freed_since_bytes + mdn_load(&mdn_gc.apparent.freed_bytes);
    usage->freed_since_bytes = freed_bytes > 0 ? (size_t)freed_bytes : 0;
    usage->released_bytes = mdn_excess(pages.mapped_bytes, pages.held_bytes);
    usage->disabled = mdn_load(&mdn_gc.disabled);
}
