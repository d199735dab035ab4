/* One collection, from start to end. */
#include <string.h>

#include "gc/bins.h"
#include "gc/finalize.h"
#include "gc/late_threads.h"
#include "gc/space.h"
#include "heap/purge.h"
#include "os/host.h"
#include "os/libc_threads.h"
#include "os/print.h"
#include "os/settings.h"
#include "os/thread.h"
#include "world/stop.h"

static void (*more_roots)(struct mdn_root_visitor *visitor);

void mdn_gc_set_more_roots(void (*visit_roots)(struct mdn_root_visitor *visitor))
{
    more_roots = visit_roots;
}

static void tell_host(enum midden_host_event event)
{
    if (mdn_gc.observer)
        mdn_gc.observer->event(event);
    if (!mdn_gc.hooks->event)
        return;
    mdn_gc.hooks->event(event, mdn_gc.marker);
    if (mdn_gc.marker && event != MIDDEN_EVENT_MARK_START)
        mdn_mark_drain(mdn_gc.marker);
}

static void tell_host_of_threads(bool stopped)
{
    const struct mdn_thread *thread = mdn_gc.hooks->thread_event ? mdn_thread_first() : NULL;
    for (; thread; thread = thread->next)
        if (mdn_load(&thread->state) == MDN_THREAD_STOPPED)
            mdn_gc.hooks->thread_event(mdn_libc_pthread(thread->thread_pointer), stopped);
}

static void mark_root(struct mdn_root_visitor *visitor, const struct mdn_root *root)
{
    (void)visitor;
    mdn_mark_root(mdn_gc.marker, root);
}

static void mark_uncollectable(struct mdn_marker *marker, unsigned kind)
{
    for (const struct mdn_span *span = mdn_gc_space_first(kind); span; span = span->next) {
        const uint8_t *states = mdn_span_states(span);
        for (size_t i = 0; i < span->cell_count; i++)
            if ((states[i] & (MDN_CELL_LIVE | MDN_GC_FREED)) == MDN_CELL_LIVE)
                mdn_mark_word(marker, mdn_span_cell(span, i), true);
    }
}

static void mark_from_roots(struct mdn_marker *marker)
{
    struct mdn_root_visitor visitor = {mark_root, mdn_gc.hooks->wants_segment,
                                       mdn_gc.hooks->correct_stack_pointer};
    if (more_roots)
        more_roots(&visitor);
    mdn_roots_visit(&visitor);
    for (unsigned kind = 0; kind < mdn_gc.kind_count; kind++)
        if (mdn_gc.kinds[kind].uncollectable)
            mark_uncollectable(marker, kind);
    mdn_gc_finalizers_mark_roots(marker);
    mdn_mark_drain(marker);
}

static void verify_heap(const char *when)
{
    const char *fault = mdn_settings.gc_verify ? mdn_gc_fault() : NULL;
    if (fault)
        mdn_fatal("the heap is broken %s a collection: %s", when, fault);
}

static void verify_marks(struct mdn_marker *marker)
{
    uintptr_t block;
    const char *fault = mdn_settings.gc_verify ? mdn_mark_audit(marker, &block) : NULL;
    if (fault)
        mdn_fatal("%s, at %p", fault, (void *)block);
}

static void mark_and_sweep(struct mdn_marker *marker, bool partial)
{
    verify_heap("before");
    mdn_gc_condemn_retired();
    mdn_store(&mdn_gc.marker, marker);
    tell_host(MIDDEN_EVENT_MARK_START);
    if (partial)
        mdn_mark_solid_spans(marker, mdn_gc_is_solid);
    mark_from_roots(marker);
    if (!mdn_gc_keep_all_for_late_threads(marker))
        verify_marks(marker);
    tell_host(MIDDEN_EVENT_MARK_END);

    mdn_gc_links_clear(MIDDEN_LINK_SHORT);
    mdn_gc_finalizers_queue(marker);
    mdn_gc_links_forget_dead();
    mdn_gc_links_clear(MIDDEN_LINK_LONG);

    /* Only now: a cell of a run that something does point to had to be traced. */
    mdn_gc_bins_keep_runs(marker);
    tell_host(MIDDEN_EVENT_SWEEP_START);
    mdn_store(&mdn_gc.marker, NULL);
    struct mdn_mark_summary summary = mdn_mark_end(marker, &mdn_gc.strays);
    mdn_gc.usage.totals.markers = summary.markers;
    mdn_gc.usage.root_bytes = summary.root_bytes;
    mdn_gc_space_sweep();
    mdn_gc.usage.totals.collections++;
    tell_host(MIDDEN_EVENT_SWEEP_END);
    verify_heap("after");
}

/* A host may keep dead blocks through the sweep and free them in its last hook. Taken for live
   bytes, they would make each interval longer than the one before. */
static void discount_frees_by_host(void)
{
    struct midden_host_usage *usage = &mdn_gc.usage;
    mdn_gc_cache_account(mdn_gc_cache_current());
    size_t freed = mdn_min(usage->freed_since_bytes, usage->totals.live_bytes);
    usage->freed_since_bytes -= freed;
    usage->totals.live_bytes -= freed;
    usage->live_scanned_bytes = mdn_excess(usage->live_scanned_bytes, freed);
    usage->totals.reclaimed_bytes += freed;
    usage->last_reclaimed_bytes += freed;
}

MDN_SLOW static bool run(unsigned markers, bool partial)
{
    tell_host(MIDDEN_EVENT_START);
    /* So that the marker notices pointers to where the next large blocks would go. */
    mdn_heap_look_ahead(mdn_min(16 * mdn_gc.largest_block_bytes, 16 * MDN_GIB));
    mdn_gc.largest_block_bytes /= 2;

    tell_host(MIDDEN_EVENT_STOPPING);
    uint64_t start_ns = mdn_os_now_ns();
    struct mdn_marker *marker = mdn_mark_begin(&mdn_gc.trace, markers, mdn_settings.gc_verify);
    bool stopped = marker && mdn_world_stop();
    if (stopped) {
        tell_host_of_threads(true);
        tell_host(MIDDEN_EVENT_STOPPED);
        mark_and_sweep(marker, partial);
        tell_host_of_threads(false);
        mdn_world_resume();
        struct midden_gc_stats *totals = &mdn_gc.usage.totals;
        uint64_t pause_ns = mdn_os_now_ns() - start_ns;
        totals->total_pause_ns += pause_ns;
        totals->longest_pause_ns = mdn_max(totals->longest_pause_ns, pause_ns);
    }
    tell_host(MIDDEN_EVENT_RESUMED);
    tell_host(MIDDEN_EVENT_END);
    if (stopped) {
        discount_frees_by_host();
        mdn_gc_pace_after_collection(partial);
    }
    return stopped;
}

/* The marker leaves addresses on the stack, which later frames might never overwrite. */
MDN_SLOW static void wipe_dead_stack(void)
{
    char dead[3072];
    memset(dead, 0, sizeof dead);
    __asm__ volatile("" : : "r"(dead) : "memory");
}

/* Its frame is the deepest that is searched, so it is kept small. */
MDN_SLOW static bool run_from_here(unsigned markers, bool partial)
{
    mdn_thread_save_place(mdn_this_thread);
    bool ran = run(markers, partial);
    wipe_dead_stack();
    return ran;
}

static bool is_allowed(enum mdn_gc_reason reason)
{
    return !mdn_gc.disabled && mdn_world_has_started() &&
           (!mdn_gc.hooks->may_collect ||
            mdn_gc.hooks->may_collect(reason == MDN_GC_OUT_OF_MEMORY));
}

unsigned mdn_gc_hire_markers(void)
{
    unsigned markers = mdn_gc_markers_wanted();
    if (!mdn_load(&mdn_gc.disabled) && mdn_world_has_started())
        mdn_mark_hire(markers);
    return markers;
}

bool mdn_gc_collect(enum mdn_gc_reason reason)
{
    if (mdn_world_is_locked_by_me() || !mdn_gc_cache_attach())
        return false;
    /* Threads that find it due together are all served by the first of them. */
    uint64_t collections = mdn_load(&mdn_gc.usage.totals.collections);
    unsigned markers = mdn_gc_hire_markers();

    mdn_gc_lock();
    bool needed = reason != MDN_GC_DUE || collections == mdn_gc.usage.totals.collections;
    /* Those who bring more roots may have blocks that must not be read directly. */
    bool partial = reason == MDN_GC_DUE && !more_roots && mdn_gc_may_be_partial();
    bool ran = needed && is_allowed(reason) && run_from_here(markers, partial);
    if (needed && !ran && !mdn_gc.disabled)
        mdn_gc_postpone();
    mdn_gc_unlock();

    /* We would not see the program drop its privileges. */
    if (!mdn_load(&mdn_host->is_watched))
        mdn_mark_dismiss();
    if (ran) {
        mdn_purge_poll(NULL);
        mdn_gc_finalizers_notify();
    }
    return ran;
}

const char *mdn_gc_fault(void)
{
    const char *fault = mdn_heap_verify();
    fault = fault ? fault : mdn_gc_space_fault();
    fault = fault ? fault : mdn_gc_bins_fault();
    return fault ? fault : mdn_gc_finalizers_fault();
}
