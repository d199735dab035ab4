/* The collector's figures, in libgc's terms. */
#include "libgc/adapter.h"

#include <inttypes.h>
#include <string.h>

enum { NS_PER_MS = 1000000 };

static bool measuring;
static uint64_t pause_ns_before_measuring;

/* What GC_expand_hp has promised counts as part of the heap, and as free. */
static struct midden_host_usage usage_now(void)
{
    struct midden_host_usage usage;
    midden_host_get_usage(&usage);
    size_t promised_bytes = mdn_libgc_promised_bytes();
    if (promised_bytes > usage.totals.heap_bytes) {
        size_t unused_bytes = promised_bytes - usage.totals.heap_bytes;
        usage.totals.heap_bytes += unused_bytes;
        usage.free_bytes += unused_bytes;
        usage.released_bytes -=
            unused_bytes < usage.released_bytes ? unused_bytes : usage.released_bytes;
    }
    return usage;
}

/* For the figures that tell live bytes from free ones. */
static struct midden_host_usage usage_once_swept(void)
{
    midden_host_sweep_for_figures();
    return usage_now();
}

static size_t obtained_bytes(const struct midden_host_usage *usage)
{
    size_t bytes = usage->totals.heap_bytes + usage->released_bytes;
    return bytes > usage->totals.peak_heap_bytes ? bytes : usage->totals.peak_heap_bytes;
}

size_t GC_get_heap_size(void)
{
    return usage_now().totals.heap_bytes;
}

size_t GC_get_free_bytes(void)
{
    return usage_once_swept().free_bytes;
}

size_t GC_get_unmapped_bytes(void)
{
    return usage_now().released_bytes;
}

size_t GC_get_bytes_since_gc(void)
{
    return usage_now().allocated_since_bytes;
}

size_t GC_get_expl_freed_bytes_since_gc(void)
{
    return usage_now().freed_since_bytes;
}

size_t GC_get_total_bytes(void)
{
    return usage_now().totals.allocated_bytes;
}

void GC_incr_bytes_allocd(size_t bytes)
{
    midden_host_count_bytes(bytes, 0);
}

void GC_incr_bytes_freed(size_t bytes)
{
    midden_host_count_bytes(0, bytes);
}

size_t GC_get_obtained_from_os_bytes(void)
{
    struct midden_host_usage usage = usage_now();
    return obtained_bytes(&usage);
}

size_t GC_get_memory_use(void)
{
    midden_host_lock();
    struct midden_host_usage usage = usage_once_swept();
    midden_host_unlock();
    return usage.totals.heap_bytes - usage.free_bytes;
}

static void store_if_wanted(GC_word *result, GC_word value)
{
    if (result)
        *result = value;
}

void GC_get_heap_usage_safe(GC_word *heap_bytes, GC_word *free_bytes, GC_word *unmapped_bytes,
                            GC_word *recent_bytes, GC_word *total_bytes)
{
    midden_host_lock();
    struct midden_host_usage usage = usage_once_swept();
    midden_host_unlock();
    store_if_wanted(heap_bytes, usage.totals.heap_bytes);
    store_if_wanted(free_bytes, usage.free_bytes);
    store_if_wanted(unmapped_bytes, usage.released_bytes);
    store_if_wanted(recent_bytes, usage.allocated_since_bytes);
    store_if_wanted(total_bytes, usage.totals.allocated_bytes);
}

size_t GC_get_prof_stats_unsafe(struct GC_prof_stats_s *stats, size_t size)
{
    struct midden_host_usage usage = usage_once_swept();
    struct GC_prof_stats_s known = {
        .heapsize_full = usage.totals.heap_bytes + usage.released_bytes,
        .free_bytes_full = usage.free_bytes + usage.released_bytes,
        .unmapped_bytes = usage.released_bytes,
        .bytes_allocd_since_gc = usage.allocated_since_bytes,
        .allocd_bytes_before_gc = usage.totals.allocated_bytes - usage.allocated_since_bytes,
        .non_gc_bytes = GC_non_gc_bytes,
        .gc_no = GC_gc_no,
        .markers_m1 = (GC_word)GC_parallel,
        .bytes_reclaimed_since_gc = usage.last_reclaimed_bytes,
        .reclaimed_bytes_before_gc = usage.totals.reclaimed_bytes - usage.last_reclaimed_bytes,
        .expl_freed_bytes_since_gc = usage.freed_since_bytes,
        .obtained_from_os_bytes = obtained_bytes(&usage),
    };
    size_t filled = size < sizeof known ? size : sizeof known;
    if (size > 0) {
        memset(stats, 0xff, size); /* fields of later releases read as -1 */
        memcpy(stats, &known, filled);
    }
    return filled;
}

size_t GC_get_prof_stats(struct GC_prof_stats_s *stats, size_t size)
{
    midden_host_lock();
    size_t filled = GC_get_prof_stats_unsafe(stats, size);
    midden_host_unlock();
    return filled;
}

void GC_start_performance_measurement(void)
{
    if (!measuring)
        pause_ns_before_measuring = usage_now().totals.total_pause_ns;
    measuring = true;
}

unsigned long GC_get_full_gc_total_time(void)
{
    if (!measuring)
        return 0;
    return (usage_now().totals.total_pause_ns - pause_ns_before_measuring) / NS_PER_MS;
}

void mdn_libgc_log_collection(void)
{
    struct midden_host_usage usage = usage_once_swept();
    GC_log_printf("GC #%lu: %" PRIu64 " KiB live, %zu KiB reclaimed, heap %" PRIu64 " KiB, %" PRIu64
                  " markers, %" PRIu64 " ms paused in all\n",
                  GC_gc_no, usage.totals.live_bytes / 1024, usage.last_reclaimed_bytes / 1024,
                  usage.totals.heap_bytes / 1024, usage.totals.markers,
                  usage.totals.total_pause_ns / NS_PER_MS);
}
