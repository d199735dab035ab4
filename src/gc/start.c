/* The collector's state, start-up and kinds. */
#include "gc/collector.h"

#include <unistd.h>

#include "gc/cycle.h"
#include "os/settings.h"

struct mdn_gc mdn_gc;
MDN_THREAD_LOCAL uint8_t mdn_gc_inhibitions;

void mdn_gc_set_slow(unsigned reason, bool applies)
{
    mdn_assert_world_locked();
    mdn_store(&mdn_gc.slow_reasons, (mdn_gc.slow_reasons & ~reason) | (applies ? reason : 0));
}

void mdn_gc_set_observer(const struct mdn_gc_observer *observer)
{
    mdn_world_lock();
    mdn_gc.observer = observer;
    mdn_gc_set_slow(MDN_GC_SLOW_OBSERVED, true);
    mdn_world_unlock();
}

/* A sweep changes a span's number before its states. So a state that is read while the number stays
   old is from before the sweep, when the lack of a mark means death. The count of sweeps shows that
   no whole collection came between the readings. */
uint8_t mdn_gc_state_if_unswept(struct mdn_cell cell)
{
    uint64_t sweeps = mdn_load_acquire(&mdn_gc.sweeps);
    uint8_t state = mdn_load_acquire(cell.state);
    bool is_unswept = mdn_load_acquire(&cell.span->user.collected.last_sweep) != (uint8_t)sweeps &&
                      sweeps == mdn_load(&mdn_gc.sweeps);
    return is_unswept && !(state & MDN_CELL_MARKED) ? MDN_CELL_FREE : state;
}

static void describe_to_marker(unsigned number)
{
    mdn_assert_world_locked();
    mdn_assert(number < mdn_gc.kind_count);
    const struct midden_host_kind *kind = &mdn_gc.kinds[number];
    unsigned how = kind->tracer    ? MDN_TRACE_CUSTOM
                   : kind->scanned ? MDN_TRACE_SCAN
                                   : MDN_TRACE_LEAF;
    mdn_gc.trace.actions[MDN_TAG_GC + number] =
        (uint8_t)(how | (kind->exact ? MDN_TRACE_EXACT : 0));
    mdn_gc.trace.tracers[MDN_TAG_GC + number] = (struct mdn_tracer){kind->tracer, kind->data};
}

static int add_kind(const struct midden_host_kind *kind)
{
    /* The last stays unused, for hosts that want bins which are always empty. */
    if (mdn_gc.kind_count == MIDDEN_KIND_LIMIT - 1)
        return -1;
    unsigned number = mdn_gc.kind_count++;
    mdn_gc.kinds[number] = *kind;
    describe_to_marker(number);
    return (int)number;
}

void mdn_gc_apply_settings(void)
{
    mdn_settings_load(environ);
    mdn_gc.has_settings = mdn_settings_are_loaded();
    mdn_gc_set_slow(MDN_GC_SLOW_STRESS, mdn_settings.gc_stress);
    mdn_gc.tuning.heap_limit_bytes = mdn_settings.gc_heap_limit_bytes;
    mdn_gc.tuning.growth_percent = (unsigned)mdn_settings.gc_growth_percent;
    mdn_gc.tuning.pause_ns = mdn_settings.gc_pause_ns;
    mdn_gc.tuning.is_generational = mdn_settings.gc_generational;
    mdn_gc.tuning.markers = (unsigned)mdn_settings.gc_markers;
    mdn_gc_cycle_retune();
}

void mdn_gc_start(void)
{
    static const struct midden_host_hooks no_hooks;
    mdn_assert_world_locked();
    mdn_gc.started = true;
    mdn_gc.hooks = &no_hooks;
    mdn_gc.solid_age = 2;
    mdn_gc.tuning.least_interval_bytes = MDN_MIB / 2;
    mdn_gc_apply_settings();
    mdn_gc.trace.allowed_offsets[0] = true;
    add_kind(&(struct midden_host_kind){.zeroed = true, .scanned = true});
    add_kind(&(struct midden_host_kind){0});
    add_kind(&(struct midden_host_kind){.zeroed = true, .scanned = true, .uncollectable = true});
    mdn_class_fill_table(midden_host_classes, MDN_COUNT(midden_host_classes));
    mdn_gc_pace();
}

int midden_host_kind_new(const struct midden_host_kind *kind)
{
    mdn_gc_lock();
    int number = add_kind(kind);
    mdn_gc_unlock();
    return number;
}

void midden_host_kind_set_exact(size_t kind, bool exact)
{
    mdn_gc_lock();
    mdn_gc.kinds[kind].exact = exact;
    describe_to_marker((unsigned)kind);
    mdn_gc_unlock();
}

bool midden_host_allow_offset(size_t offset)
{
    mdn_gc_lock();
    if (offset < MIDDEN_OFFSET_LIMIT)
        mdn_gc.trace.allowed_offsets[offset] = true;
    mdn_gc_unlock();
    return offset < MIDDEN_OFFSET_LIMIT;
}
