/* Asking for collections, and following one through the collector's events. */
#include "libgc/kinds.h"

#include <stdlib.h>

GC_word GC_gc_no;
int GC_dont_gc;
GC_on_heap_resize_proc GC_on_heap_resize;
struct mdn_marker *mdn_libgc_marker;
enum mdn_libgc_phase mdn_libgc_phase;

static int never_stop(void)
{
    return 0;
}

static GC_stop_func default_stop = never_stop;
static GC_start_callback_proc on_start;
static GC_on_collection_event_proc on_event;
static GC_on_thread_event_proc on_thread_event;
static int unmaps_on_request;

/* In this collection. */
static bool may_announce_before_sweep, has_announced_reclaim;

/* The stop function of the collection that this thread is asking for, if it is. */
static MIDDEN_THREAD_LOCAL GC_stop_func requested_stop;

MDN_LIBGC_CALLBACK(GC_stop_func, GC_get_stop_func, GC_set_stop_func, default_stop)
MDN_LIBGC_CALLBACK(GC_start_callback_proc, GC_get_start_callback, GC_set_start_callback, on_start)
MDN_LIBGC_CALLBACK(GC_on_collection_event_proc, GC_get_on_collection_event,
                   GC_set_on_collection_event, on_event)
MDN_LIBGC_CALLBACK(GC_on_thread_event_proc, GC_get_on_thread_event, GC_set_on_thread_event,
                   on_thread_event)
MDN_LIBGC_CALLBACK(GC_on_heap_resize_proc, GC_get_on_heap_resize, GC_set_on_heap_resize,
                   GC_on_heap_resize)
MDN_LIBGC_SETTING(int, GC_get_force_unmap_on_gcollect, GC_set_force_unmap_on_gcollect,
                  unmaps_on_request)

/* A client's callback may reach a cancellation point, and its thread would end with the lock. */
static MIDDEN_THREAD_LOCAL int cancel_state;

static void announce(GC_EventType event)
{
    mdn_libgc_assert_locked();
    if (on_event)
        on_event(event);
}

static bool is_wanted(GC_stop_func stop, bool out_of_memory)
{
    if (GC_dont_gc)
        return false;
    if (stop)
        return !stop();
    return out_of_memory || !default_stop();
}

/* A fork may be waiting for a lock that this thread holds, so a collection that can be put off does
   not wait long. */
static bool outwait_forks(bool is_needed)
{
    enum { MOST_OPTIONAL_WAIT_MS = 20 };
    return midden_host_await_forks(is_needed ? MIDDEN_HOST_FORK_WAIT_MS : MOST_OPTIONAL_WAIT_MS) ||
           is_needed;
}

/* The first callbacks are made here, where the collector has begun nothing that a jump would leave
   half done. */
static bool may_collect(bool out_of_memory)
{
    /* Used up here, as this collection's finalizers may set off others. */
    GC_stop_func stop = requested_stop;
    requested_stop = NULL;
    if (GC_dont_gc || !outwait_forks(out_of_memory || stop))
        return false;

    int old_cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &old_cancel_state);
    midden_host_callback_begin();
    bool wanted = is_wanted(stop, out_of_memory);
    if (wanted) {
        announce(GC_EVENT_START);
        if (on_start)
            on_start();
        mdn_libgc_toggle_refs_update();
    }
    midden_host_callback_end();
    if (wanted)
        cancel_state = old_cancel_state;
    else
        pthread_setcancelstate(old_cancel_state, NULL);
    return wanted;
}

static bool may_mark(void)
{
    return !GC_dont_gc;
}

static bool serves_malloc(void)
{
    void *block = calloc(1, 1);
    bool serves = GC_is_heap_ptr(block);
    free(block);
    return serves;
}

static void begin_collection(void)
{
    may_announce_before_sweep = on_event && !serves_malloc();
    has_announced_reclaim = false;
    mdn_libgc_finalizers_reset();
    mdn_libgc_disposal_reset();
    mdn_libgc_restore_marks();
    mdn_libgc_kinds_apply_interior();
    mdn_libgc_tuning_apply();
    if (mdn_libgc_options.dump_regularly)
        GC_dump_named(NULL);
}

static void begin_marking(struct mdn_marker *marker)
{
    mdn_assert(marker && mdn_libgc_phase == MDN_LIBGC_NOT_MARKING);
    mdn_libgc_phase = MDN_LIBGC_MARKING;
    mdn_libgc_marker = marker;
    announce(GC_EVENT_MARK_START);
    mdn_libgc_toggle_refs_mark(marker);
    if (GC_push_other_roots)
        GC_push_other_roots();
    mdn_libgc_threads_publish_stack();
}

/* In libgc the world runs at these events, though nothing is finalized or swept yet and marks may
   still be set. Both can be so here only if no thread had to be stopped, and the callback's
   calls to malloc would not be ours. */
static void announce_reclaim(void)
{
    has_announced_reclaim = true;
    announce(GC_EVENT_POST_START_WORLD);
    announce(GC_EVENT_RECLAIM_START);
}

static void end_marking(struct mdn_marker *marker)
{
    mdn_assert(mdn_libgc_phase == MDN_LIBGC_MARKING && marker == mdn_libgc_marker);
    mdn_libgc_disposal_protect_referents(marker);
    mdn_libgc_debug_check_heap();
    GC_gc_no++;
    announce(GC_EVENT_MARK_END);
    announce(GC_EVENT_PRE_START_WORLD);
    if (may_announce_before_sweep)
        announce_reclaim();
}

static void end_collection(void)
{
    int old_cancel_state = cancel_state;
    if (!has_announced_reclaim) {
        mdn_libgc_phase = MDN_LIBGC_SWEPT_EARLY;
        announce_reclaim();
        mdn_libgc_phase = MDN_LIBGC_NOT_MARKING;
    }
    midden_host_callback_begin();
    mdn_libgc_finalizers_announce();
    midden_host_callback_end();
    mdn_libgc_disposal_finish();
    midden_host_callback_begin();
    announce(GC_EVENT_RECLAIM_END);
    if (mdn_libgc_options.print_stats)
        mdn_libgc_log_collection();
    announce(GC_EVENT_END);
    midden_host_callback_end();
    pthread_setcancelstate(old_cancel_state, NULL);
}

static void follow_collection(enum midden_host_event event, struct mdn_marker *marker)
{
    switch (event) {
    case MIDDEN_EVENT_START:
        begin_collection();
        break;
    case MIDDEN_EVENT_STOPPING:
        announce(GC_EVENT_PRE_STOP_WORLD);
        /* Guile moves a thread's VM stack in GC_call_with_alloc_lock, but stores the new stack
           pointer only afterwards. If the thread is stopped in between, Guile's mark procedure
           discards live pages. And that is just where a collector that was waiting for the lock
           would stop it: in the system call that wakes the collector. */
        midden_host_await_locked_calls();
        break;
    case MIDDEN_EVENT_STOPPED:
        announce(GC_EVENT_POST_STOP_WORLD);
        break;
    case MIDDEN_EVENT_MARK_START:
        begin_marking(marker);
        break;
    case MIDDEN_EVENT_MARK_END:
        end_marking(marker);
        break;
    case MIDDEN_EVENT_SWEEP_START:
        mdn_libgc_toggle_refs_drop_dead();
        mdn_libgc_disposal_gather(marker);
        mdn_libgc_phase = MDN_LIBGC_NOT_MARKING;
        break;
    case MIDDEN_EVENT_SWEEP_END:
    case MIDDEN_EVENT_RESUMED:
        break;
    case MIDDEN_EVENT_END:
        end_collection();
        break;
    }
}

static void follow_thread(pthread_t thread, bool stopped)
{
    may_announce_before_sweep = false;
    if (on_thread_event)
        on_thread_event(stopped ? GC_EVENT_THREAD_SUSPENDED : GC_EVENT_THREAD_UNSUSPENDED,
                        (void *)thread);
}

static void follow_heap_size(size_t heap_bytes)
{
    /* Below what was promised, the size that the client sees does not change. */
    if (!GC_on_heap_resize || heap_bytes <= mdn_libgc_promised_bytes())
        return;
    /* An allocation is half done, so this cannot wait for a fork. The next growth is announced. */
    if (!midden_host_await_forks(0))
        return;
    int old_cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &old_cancel_state);
    GC_on_heap_resize(heap_bytes);
    pthread_setcancelstate(old_cancel_state, NULL);
}

const struct midden_host_hooks mdn_libgc_hooks = {
    .calls_program = true,
    .may_collect = may_collect,
    .may_mark = may_mark,
    .event = follow_collection,
    .thread_event = follow_thread,
    .wants_segment = mdn_libgc_wants_segment,
    .correct_stack_pointer = mdn_libgc_correct_stack_pointer,
    .finalizers_due = mdn_libgc_finalizers_due,
    .finalizer_cycle = mdn_libgc_finalizers_note_cycle,
    .finalizer_queued = mdn_libgc_finalizers_note_queued,
    .heap_resized = follow_heap_size,
};

int GC_try_to_collect(GC_stop_func stop)
{
    mdn_libgc_start();
    requested_stop = stop;
    bool collected = midden_host_collect(false);
    /* Otherwise it is used up, and finalizers may have moved the caller to another thread. */
    if (!collected)
        requested_stop = NULL;
    if (collected && unmaps_on_request)
        midden_host_release_memory();
    return collected;
}

void GC_gcollect(void)
{
    GC_try_to_collect(GC_get_stop_func());
}

void GC_gcollect_and_unmap(void)
{
    GC_try_to_collect(never_stop);
    mdn_libgc_tuning_withdraw_promise();
    midden_host_release_memory();
}

static void adjust_disabled(int change)
{
    midden_host_lock();
    GC_dont_gc += change;
    midden_host_unlock();
}

void GC_disable(void)
{
    adjust_disabled(1);
}

void GC_enable(void)
{
    adjust_disabled(-1);
}

int GC_is_disabled(void)
{
    return GC_dont_gc != 0;
}

GC_word GC_get_gc_no(void)
{
    return GC_gc_no;
}
