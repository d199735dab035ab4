/* The settings that steer the collector: heap size, pace and marker threads. */
#include "libgc/adapter.h"

#include "os/limits.h"

enum { DEFAULT_DIVISOR = 3 };

/* The collector's bounds, when it is told how many markers to use and when it chooses. */
enum { MOST_MARKERS = 64, MOST_DEFAULT_MARKERS = 16 };

/* libgc's heap starts at this size. Clients may divide by it. */
enum { FIRST_HEAP_BYTES = 64 * 1024 };

/* Room for a span of each size class in the two commonest kinds. */
enum { MOST_STRETCHED_LIMIT_BYTES = 8 * 1024 * 1024 };

GC_word GC_free_space_divisor = DEFAULT_DIVISOR;
int GC_parallel;

/* What the collector chose for itself, and what it was last told. */
static struct midden_host_tuning defaults, applied;
static bool have_defaults;

static size_t promised_bytes;
static size_t stretch_bytes; /* added to the limit that the client set */
static size_t least_interval_bytes = 1;
static unsigned requested_markers; /* 0 leaves it to the collector */
static bool has_mark_procedures, threads_expected;
static bool executable;

static unsigned marker_count(void)
{
    /* libgc promises a single-threaded client that its mark procedures run one at a time. */
    if (has_mark_procedures && !threads_expected)
        return 1;
    return requested_markers ? requested_markers : defaults.markers;
}

static unsigned marker_limit(void)
{
    if (applied.markers)
        return (unsigned)mdn_min(applied.markers, MOST_MARKERS);
    int cpus = mdn_os_affinity_cpus();
    return cpus > 0 ? (unsigned)mdn_min((size_t)cpus, MOST_DEFAULT_MARKERS) : 1;
}

/* In libgc the allocation between collections is inversely proportional to the divisor. */
static unsigned growth_percent(void)
{
    GC_word divisor = mdn_max(GC_free_space_divisor, 1);
    return (unsigned)mdn_max((GC_word)defaults.growth_percent * DEFAULT_DIVISOR / divisor, 1);
}

void mdn_libgc_tuning_start(void)
{
    mdn_libgc_assert_locked();
    midden_host_get_tuning(&defaults);
    applied = defaults;
    have_defaults = true;
    mdn_store(&promised_bytes, FIRST_HEAP_BYTES);
}

void mdn_libgc_tuning_apply(void)
{
    mdn_libgc_assert_locked();
    if (!have_defaults)
        return;
    struct midden_host_tuning wanted;
    midden_host_get_tuning(&wanted);
    wanted.heap_floor_bytes = mdn_max(defaults.heap_floor_bytes, promised_bytes);
    wanted.least_interval_bytes = mdn_max(defaults.least_interval_bytes, least_interval_bytes);
    wanted.growth_percent = growth_percent();
    wanted.markers = marker_count();

    if (!mdn_libgc_incremental_tune(&wanted, &defaults) &&
        wanted.heap_floor_bytes == applied.heap_floor_bytes &&
        wanted.least_interval_bytes == applied.least_interval_bytes &&
        wanted.growth_percent == applied.growth_percent && wanted.markers == applied.markers)
        return;
    applied = wanted;
    midden_host_set_tuning(&wanted);
}

void mdn_libgc_tuning_note_mark_procedure(void)
{
    mdn_libgc_assert_locked();
    has_mark_procedures = true;
    mdn_libgc_tuning_apply();
}

size_t mdn_libgc_promised_bytes(void)
{
    return mdn_load(&promised_bytes);
}

void mdn_libgc_tuning_withdraw_promise(void)
{
    midden_host_lock();
    mdn_store(&promised_bytes, FIRST_HEAP_BYTES);
    mdn_libgc_tuning_apply();
    midden_host_unlock();
}

/* Maps nothing. The heap may grow to the new size without a collection, and reports that size. */
int GC_expand_hp(size_t bytes)
{
    mdn_libgc_start();
    midden_host_lock();
    struct midden_host_tuning tuning;
    midden_host_get_tuning(&tuning);
    uintptr_t lowest, end;
    midden_host_address_range(&lowest, &end);

    size_t heap_bytes = mdn_libgc_add_bytes(GC_get_heap_size(), bytes);
    bool fits = heap_bytes <= end - lowest &&
                (!tuning.heap_limit_bytes || heap_bytes <= tuning.heap_limit_bytes);
    if (fits) {
        mdn_store(&promised_bytes, heap_bytes);
        mdn_libgc_tuning_apply();
        if (GC_on_heap_resize)
            GC_on_heap_resize(heap_bytes);
    }
    midden_host_unlock();
    return fits;
}

/* The limit only stops growth: what the heap has already stays usable. */
void GC_set_max_heap_size(GC_word bytes)
{
    midden_host_lock();
    stretch_bytes = 0;
    midden_gc_set_heap_limit(bytes ? mdn_max(bytes, GC_get_heap_size()) : 0);
    midden_host_unlock();
}

/* Each size class takes at least a span, of four or more of libgc's blocks, so a limit that suits
   libgc may be reached while the heap is nearly empty. */
bool mdn_libgc_tuning_stretch_limit(size_t wanted_bytes)
{
    enum { STEP_BYTES = 4 * MIDDEN_HOST_CELL_BYTES };
    midden_host_lock();
    struct midden_host_tuning tuning;
    midden_host_get_tuning(&tuning);
    size_t limit_bytes = tuning.heap_limit_bytes;
    size_t needed_bytes = mdn_libgc_add_bytes(GC_get_memory_use(), wanted_bytes);
    bool stretches = limit_bytes && limit_bytes < MOST_STRETCHED_LIMIT_BYTES &&
                     needed_bytes <= (limit_bytes - stretch_bytes) / 4 * 3;
    if (stretches) {
        size_t step_bytes = mdn_max(STEP_BYTES, 2 * wanted_bytes);
        stretch_bytes += step_bytes;
        midden_gc_set_heap_limit(limit_bytes + step_bytes);
    }
    midden_host_unlock();
    return stretches;
}

GC_word GC_get_free_space_divisor(void)
{
    return GC_free_space_divisor;
}

void GC_set_free_space_divisor(GC_word value)
{
    midden_host_lock();
    GC_free_space_divisor = value;
    mdn_libgc_tuning_apply();
    midden_host_unlock();
}

size_t GC_get_min_bytes_allocd(void)
{
    return least_interval_bytes;
}

void GC_set_min_bytes_allocd(size_t value)
{
    midden_host_lock();
    least_interval_bytes = value;
    mdn_libgc_tuning_apply();
    midden_host_unlock();
}

void GC_set_markers_count(unsigned count)
{
    if (!mdn_libgc_started)
        requested_markers = count;
}

/* Only permits them: the collector starts its markers when the heap repays them. */
void GC_start_mark_threads(void)
{
    mdn_libgc_start();
    if (mdn_load(&threads_expected))
        return;
    /* Until now a callback could jump out, and the lock that it left would stop a new thread. */
    midden_host_abandon_callbacks();
    midden_host_lock();
    mdn_store(&threads_expected, true);
    mdn_libgc_tuning_apply();
    GC_parallel = (int)marker_limit() - 1;
    midden_host_unlock();
}

int GC_get_parallel(void)
{
    return GC_parallel;
}

int GC_get_pages_executable(void)
{
    return executable;
}

void GC_set_pages_executable(int value)
{
    if (value && !executable)
        executable = midden_host_make_executable();
}
