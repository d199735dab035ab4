#include "gc/steps.h"

#include "gc/background.h"
#include "gc/bins.h"
#include "gc/cycle.h"
#include "gc/generations.h"
#include "gc/pause_log.h"
#include "gc/reserve.h"
#include "gc/schedule.h"
#include "gc/space.h"
#include "os/fallback.h"
#include "os/thread.h"

#define DEFAULT_BUDGET_NS MDN_NS_PER_MS
#define LEAST_SLICE_NS (MDN_NS_PER_MS / 50)

/* No assist until this much has been allocated in all. */
static size_t resume_bytes;

static uint64_t last_step_ended_ns; /* read with no lock */

static bool has_begun(void)
{
    return mdn_gc_cycle_phase() > MDN_CYCLE_WANTED;
}

static bool may_mark(void)
{
    return !mdn_gc.disabled && mdn_gc_library_has_started() &&
           (!mdn_gc.hooks->may_mark || mdn_gc.hooks->may_mark());
}

/* Called locked, and unlocks. Says whether it went on to collect. */
static bool step_and_unlock(struct mdn_gc_step *step)
{
    if (mdn_gc_cycle_is_under_way() && may_mark()) {
        mdn_gc_cycle_step(step);
        mdn_gc_wipe_dead_stack();
    }
    bool collects = mdn_gc_cycle.wants_collection;
    if (collects && may_mark() && !mdn_world_prepare_short_stop(step->until_ns)) {
        step->has_worked = true;
        collects = false;
    }
    if (step->has_worked)
        mdn_gc_note_pause(step->start_ns, mdn_os_now_ns(),
                          step->has_stopped ? MIDDEN_GC_PAUSE_STOP : MIDDEN_GC_PAUSE_STEP);
    mdn_store(&last_step_ended_ns, mdn_os_now_ns());
    mdn_gc_set_slow(MDN_GC_SLOW_THROTTLED, mdn_load(&mdn_gc_cycle.is_throttled) &&
                                               !mdn_gc.tuning.is_on_request && may_mark() &&
                                               !collects);
    if (mdn_gc_cycle_has_background_work() && may_mark())
        mdn_gc_background_lend();
    mdn_gc_unlock();
    if (!collects) {
        mdn_gc_report_pauses();
        return false;
    }
    mdn_gc_background_release();
    return mdn_gc_collect(MDN_GC_DUE);
}

/* Takes the lock and the marker, unless this thread may not do a step now. With a time, it also
   fails if the marker is not back by then. */
static bool lock_for_step(const struct mdn_gc_step *step, uint64_t until_ns)
{
    if (mdn_gc_is_inhibited() || !mdn_gc_cache_attach())
        return false;
    if (mdn_gc_cycle_is_under_way())
        mdn_gc_background_hire(mdn_gc_cycle_work_in_background);
    mdn_gc_lock_beside_marker();
    if (!until_ns || (has_begun() && mdn_gc_schedule_is_overrun()))
        mdn_gc_recall_marker();
    if (mdn_gc_background_try_recall(until_ns))
        return true;
    mdn_gc_note_pause(step->start_ns, mdn_os_now_ns(), MIDDEN_GC_PAUSE_STEP);
    mdn_gc_unlock();
    return false;
}

static bool is_time_to_begin(uint64_t target_ns, size_t more_bytes)
{
    return mdn_gc_cycle_phase() == MDN_CYCLE_IDLE &&
           mdn_gc_schedule_is_time(more_bytes, mdn_gc_generations_are_kept()) &&
           mdn_gc_schedule_needs_cycle(target_ns);
}

/* Outside a cycle: whether there is one to begin, or a plain collection to run. */
static bool decide(size_t more_bytes)
{
    if (is_time_to_begin(mdn_gc_cycle.target_ns, more_bytes) && may_mark()) {
        mdn_gc_cycle_want(false);
        return true;
    }
    return mdn_gc_cycle.wants_collection = mdn_gc_is_due(more_bytes);
}

static uint64_t slice_ns(void)
{
    return mdn_max(mdn_load(&mdn_gc_cycle.target_ns) / 4, LEAST_SLICE_NS);
}

static uint64_t charge(size_t more_bytes)
{
    uint64_t owed_ns = mdn_gc_schedule_charge(more_bytes);
    return mdn_load(&mdn_gc_cycle.is_throttled) ? mdn_max(owed_ns, MDN_GC_OWES_MUCH) : owed_ns;
}

bool mdn_gc_steps_want_assist(size_t more_bytes)
{
    mdn_assert_world_locked();
    if (!mdn_gc_cycle_is_under_way())
        return decide(more_bytes);
    if (!may_mark() || mdn_gc.usage.totals.allocated_bytes < resume_bytes) {
        if (has_begun())
            mdn_gc_schedule_plan(mdn_gc_generations_are_kept());
        return false;
    }
    return !has_begun() || charge(more_bytes) >= slice_ns() ||
           !mdn_gc_cycle_has_background_work() || mdn_gc_background_is_waiting();
}

/* A sleep would overshoot, and the other thread has a CPU of its own. */
static void wait_for_background(uint64_t wait_ns)
{
    if (!wait_ns)
        return;
    uint64_t start_ns = mdn_os_now_ns(), now_ns;
    while ((now_ns = mdn_os_now_ns()) < start_ns + wait_ns)
        mdn_cpu_relax();
    mdn_gc_lock_beside_marker();
    mdn_gc_note_pause(start_ns, now_ns, MIDDEN_GC_PAUSE_STEP);
    mdn_gc_unlock();
}

bool mdn_gc_steps_assist(void)
{
    static struct mdn_fallback overrun = {.what = "cycles ended in one pause, to bound the heap"};
    struct mdn_gc_step step = {.start_ns = mdn_os_now_ns()};
    if (!lock_for_step(&step, step.start_ns + slice_ns()))
        return false;
    uint64_t owed_ns = has_begun() ? charge(0) : 0;
    step.may_leave_work = owed_ns < slice_ns();
    /* The wait for the lock counts, but must not use the whole slice up. */
    step.until_ns = mdn_max(step.start_ns + slice_ns() * (owed_ns / 8 > slice_ns() ? 2 : 1),
                            mdn_os_now_ns() + slice_ns() / 2);
    if (owed_ns == MDN_GC_OWES_ALL) {
        mdn_fallback_count(&overrun);
        step.until_ns = UINT64_MAX;
    }
    bool has_collected = step_and_unlock(&step);
    wait_for_background(step.is_held_up ? slice_ns() : 0);
    return has_collected;
}

/* A program may write to hundreds of pages for each span that it takes. This leaves it a ninth of
   the time, and as each page costs it a fault, the rounds then shrink. */
void mdn_gc_steps_throttle(void)
{
    if (mdn_os_now_ns() - mdn_load(&last_step_ended_ns) >= slice_ns() / 4)
        mdn_gc_steps_assist();
}

void mdn_gc_steps_keep_reserve(void)
{
    size_t bytes = mdn_gc_reserve_count_taken();
    if (!bytes || !mdn_gc_reserve_is_low())
        return;
    mdn_gc_background_hire(mdn_gc_cycle_work_in_background);
    mdn_gc_background_ask_for_pages();
    wait_for_background(mdn_min(mdn_gc_reserve_wait_ns(bytes), slice_ns()));
}

bool midden_host_step(uint64_t budget_ns)
{
    struct mdn_gc_step step = {.start_ns = mdn_os_now_ns()};
    mdn_gc_recover_lock(MDN_GC_DUE);
    uint64_t pause_ns = mdn_load(&mdn_gc.tuning.pause_ns);
    if (!budget_ns)
        budget_ns = pause_ns ? pause_ns / 2 : DEFAULT_BUDGET_NS;
    budget_ns = mdn_min(budget_ns, UINT64_MAX / 2);
    step.until_ns = step.start_ns + budget_ns;
    if (!mdn_load(&mdn_gc.started) || mdn_gc_is_inhibited())
        return false;
    if (!lock_for_step(&step, step.until_ns + LEAST_SLICE_NS))
        return mdn_gc_cycle_is_under_way() && mdn_gc_cache_current();
    mdn_store(&mdn_gc_cycle.target_ns, pause_ns ? pause_ns : budget_ns);
    /* Until the sweep is over, it is not known whether a collection is due. */
    for (bool has_time = !mdn_gc_cycle_is_under_way(); has_time && mdn_gc.is_sweeping;
         has_time = mdn_os_now_ns() < step.until_ns)
        mdn_gc_space_sweep_for(MIDDEN_KIND_SCANNED, MDN_CLASS_LARGE, 0);
    if (!mdn_gc_cycle_is_under_way() && !decide(0)) {
        bool is_sweeping = mdn_gc.is_sweeping;
        mdn_gc_unlock();
        return is_sweeping;
    }
    bool is_allowed = may_mark();
    step_and_unlock(&step);
    return is_allowed && (mdn_gc_cycle_is_under_way() || mdn_load(&mdn_gc_cycle.wants_collection));
}

void midden_host_start_cycle(void)
{
    struct mdn_gc_step step = {.start_ns = mdn_os_now_ns(), .may_leave_work = true};
    mdn_gc_recover_lock(MDN_GC_REQUESTED);
    if (mdn_gc_cycle_is_under_way() || !lock_for_step(&step, 0))
        return;
    if (!mdn_gc_cycle.target_ns)
        mdn_store(&mdn_gc_cycle.target_ns, DEFAULT_BUDGET_NS);
    if (!mdn_gc_cycle_is_under_way() && may_mark()) {
        mdn_gc_cycle_want(true);
        step.until_ns = step.start_ns + slice_ns();
        mdn_gc_cycle_step(&step);
        /* A loop may ask for a cycle in every frame, and must not get a long pause in each. */
        mdn_gc_cycle.wants_collection = mdn_gc_cycle_phase() == MDN_CYCLE_DECLINED &&
                                        (mdn_gc_is_due(0) || !mdn_gc.tuning.pause_ns ||
                                         !mdn_gc_schedule_needs_cycle(mdn_gc_cycle.target_ns));
    }
    step.until_ns = step.start_ns + slice_ns();
    step_and_unlock(&step);
}

bool midden_host_is_in_cycle(void)
{
    return mdn_gc_cycle_is_under_way();
}

bool midden_host_is_due(void)
{
    uint64_t target_ns = mdn_load(&mdn_gc_cycle.target_ns);
    return mdn_load(&mdn_gc.started) && (mdn_gc_cycle_is_under_way() || mdn_gc_is_due(0) ||
                                         (target_ns && is_time_to_begin(target_ns, 0)));
}

bool mdn_gc_steps_defer_collection(void)
{
    mdn_assert_world_locked();
    return mdn_gc_is_slow(MDN_GC_SLOW_PACED) && !mdn_gc_cycle.wants_collection &&
           !mdn_gc_is_slow(MDN_GC_SLOW_URGENT);
}

void mdn_gc_steps_postpone(void)
{
    mdn_assert_world_locked();
    mdn_gc_cycle.wants_collection = false;
    resume_bytes = mdn_gc.usage.totals.allocated_bytes +
                   mdn_max(mdn_gc.usage.allocated_since_bytes / 8, MDN_MIB / 4);
}
