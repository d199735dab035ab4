/* A cycle, after Boehm, Demers and Shenker's "Mostly parallel garbage collection".

   It goes in rounds, and each has these phases:

   Protecting  Write-protect the pages of scanned blocks, and list those written since the last
   round. Searching   Make sure that the kernel holds no lasting pin, through which it could write
   unseen. Stopping    Stop the world, only to mark what the roots point at. Pins of single calls
   are gone. Marking     Trace, and scan the marked cells of the listed pages again.

   The first round marks most of the heap, and each later one has only what the program changed
   during the one before. When that is little, an ordinary collection takes the marks over. It marks
   from the roots and from the pages written since, and so finds all that a collection without them
   would. Only it has events, calls clients' mark procedures, and looks at links and finalizers.

   New cells are unmarked, so what is born and dies during a cycle goes with that cycle's
   collection.

   Protecting and Marking are done by whoever has the marker: the background thread, or one of the
   program's in a step. The other phases are for a step, under the lock.

   Invariants:
   - A cycle begins when the sweep is over. No span of small cells is destroyed until it ends.
   - Giving up is always safe: the next collection clears the marks, and starts afresh. */
#include "gc/cycle.h"

#include "gc/altered.h"
#include "gc/background.h"
#include "gc/bins.h"
#include "gc/finalize.h"
#include "gc/generations.h"
#include "gc/pause_log.h"
#include "gc/rescan.h"
#include "gc/schedule.h"
#include "gc/space.h"
#include "gc/written.h"
#include "mark/ahead.h"
#include "os/fallback.h"
#include "os/memory.h"
#include "os/pins.h"
#include "os/settings.h"
#include "os/thread.h"
#include "os/writes.h"

enum phase {
    IDLE,
    DECLINED, /* there will be no cycle before the next collection */
    WANTED,   /* one begins when the sweep is over */
    PROTECTING,
    UNTRACKED, /* protecting failed */
    SEARCHING,
    STOPPING,
    MARKING,
    MARKED,
};

enum { MOST_ROUNDS = 12, MOST_ROUNDS_WITHOUT_GAIN = 2 };

#define DEFAULT_BUDGET_NS MDN_NS_PER_MS
#define LEAST_SLICE_NS (MDN_NS_PER_MS / 50)
#define BACKGROUND_SLICE_NS (MDN_NS_PER_MS / 10)

static struct {
    enum phase phase;   /* read with no lock */
    uint64_t target_ns; /* the pause target, or else the budget of the last step */
    bool wants_collection;
    size_t resume_bytes; /* no assist until this much has been allocated in all */

    /* For whoever has the marker. */
    struct mdn_marker *marker;
    struct mdn_marking marking;
    struct mdn_trace *trace; /* too large for our globals */
    uint64_t until_ns;
    bool in_background;
    unsigned rounds, rounds_without_gain;
    uint64_t round_ns, last_round_ns; /* spent in Marking */
    uint64_t round_began_ns, round_ended_ns;
    struct mdn_pin_search pins;

    struct mdn_array excuses; /* see mark/ahead.h */
    uint64_t handed_over_ns;
} cycle;

static enum phase phase(void)
{
    return mdn_load(&cycle.phase);
}

static void enter(enum phase next)
{
    mdn_store(&cycle.phase, next);
}

static bool is_under_way(void)
{
    return phase() >= WANTED;
}

static bool has_background_work(void)
{
    enum phase now = phase();
    return now == PROTECTING || now == MARKING;
}

static void set_slow_paths(void)
{
    mdn_gc_set_slow(MDN_GC_SLOW_PACED, mdn_gc.tuning.pause_ns || is_under_way());
    mdn_gc_set_slow(MDN_GC_SLOW_CYCLE, cycle.marker != NULL);
}

/* Beginning and ending. */

static void want_cycle(void)
{
    cycle.wants_collection = false;
    enter(WANTED);
    set_slow_paths();
}

static void set_early_marks(bool are_set)
{
    mdn_store(&mdn_gc.has_early_marks, are_set);
    if (MDN_ASSERTS && are_set)
        mdn_store(&mdn_cells_have_early_marks, true);
}

static void begin_round(void)
{
    mdn_gc_written_begin_pass(cycle.rounds || mdn_gc_generations_are_kept());
    mdn_gc_rescan_reset();
    cycle.pins = (struct mdn_pin_search){0};
    cycle.round_ns = 0;
    cycle.round_began_ns = mdn_os_now_ns();
    enter(PROTECTING);
}

static void end(enum phase next, struct mdn_marker *heir)
{
    mdn_assert_world_locked();
    if (cycle.marker) {
        mdn_mark_ahead_end(cycle.marker, heir);
        mdn_gc_space_pin_spans(false);
    }
    cycle.marker = NULL;
    enter(next);
    set_slow_paths();
}

static void decline(const char *reason)
{
    static struct mdn_fallback refused = {.what = "collections in one pause, against the target"};
    mdn_fallback_warn(&refused, "the pause target cannot be kept: %s", reason);
    end(DECLINED, NULL);
    mdn_gc_written_close();
}

static void begin(void)
{
    const char *failure = mdn_gc.observer ? "a tool is watching the collector" : NULL;
    if (!failure && !(failure = mdn_gc_written_open()) &&
        !((cycle.trace || (cycle.trace = mdn_os_map(sizeof *cycle.trace))) &&
          (cycle.marker = mdn_mark_ahead_begin(&cycle.marking, cycle.trace))))
        failure = "memory has run out";
    if (failure) {
        decline(failure);
        return;
    }
    if (mdn_settings.gc_verify)
        mdn_mark_use_excuses(cycle.marker, &cycle.excuses);
    mdn_gc_space_pin_spans(true);
    set_early_marks(true);
    mdn_gc.collection.has_raced = true;
    cycle.rounds = cycle.rounds_without_gain = 0;
    cycle.last_round_ns = UINT64_MAX;
    mdn_gc_schedule_plan();
    begin_round();
    set_slow_paths();
}

/* The marker's phases. */

static void leave_to_collection(struct mdn_marker *marker, void *block, size_t bytes, void *data)
{
    (void)marker;
    (void)block;
    (void)bytes;
    (void)data;
}

static void list_block(struct mdn_marker *marker, void *block, size_t bytes, void *data)
{
    (void)marker;
    (void)data;
    mdn_gc_written_list((struct mdn_range){(uintptr_t)block, (uintptr_t)block + bytes});
}

/* Kinds change only under the lock, so this holds until the marker is next at home. */
static void describe_kinds(void)
{
    *cycle.trace = mdn_gc.trace;
    for (unsigned number = 0; number < mdn_gc.kind_count; number++) {
        const struct midden_host_kind *kind = &mdn_gc.kinds[number];
        if (kind->tracer && !kind->is_self_contained)
            cycle.trace->tracers[MDN_TAG_GC + number].trace =
                kind->is_sparse ? list_block : leave_to_collection;
    }
}

static bool must_yield(void)
{
    return (cycle.in_background && mdn_gc_background_must_yield()) || mdn_gc_altered_has_news() ||
           mdn_os_now_ns() >= cycle.until_ns;
}

static void protect(void)
{
    enum mdn_gc_pass pass;
    while ((pass = mdn_gc_written_protect_some()) == MDN_GC_PASS_GOES_ON)
        if (must_yield())
            return;
    enter(pass == MDN_GC_PASS_DONE ? SEARCHING : UNTRACKED);
}

/* The collection will have about as much to do as the last round had, or less. */
static void end_round(void)
{
    cycle.rounds++;
    cycle.rounds_without_gain += cycle.round_ns > cycle.last_round_ns / 4 * 3;
    cycle.last_round_ns = cycle.round_ns;
    cycle.round_ended_ns = mdn_os_now_ns();
    if (cycle.round_ns <= mdn_load(&cycle.target_ns) / 3 || cycle.rounds >= MOST_ROUNDS ||
        cycle.rounds_without_gain >= MOST_ROUNDS_WITHOUT_GAIN)
        enter(MARKED);
    else
        begin_round();
}

static void mark(uint64_t start_ns)
{
    bool is_done = false;
    mdn_gc_altered_enter(cycle.marker);
    while (mdn_mark_ahead_drain(cycle.marker, must_yield) &&
           !(is_done = !mdn_gc_rescan_some(cycle.marker)) && !must_yield())
        continue;
    mdn_gc_altered_leave();
    cycle.round_ns += mdn_os_now_ns() - start_ns;
    if (is_done)
        end_round();
}

static void work_until(uint64_t until_ns, bool in_background)
{
    uint64_t start_ns = mdn_os_now_ns();
    cycle.until_ns = until_ns;
    cycle.in_background = in_background;
    if (phase() == PROTECTING)
        protect();
    else
        mark(start_ns);
    mdn_gc_schedule_pay(mdn_os_now_ns() - start_ns, in_background);
}

static bool work_in_background(void)
{
    if (has_background_work())
        work_until(mdn_os_now_ns() + BACKGROUND_SLICE_NS, true);
    return has_background_work();
}

/* The phases of a step. */

static void sweep_and_begin(uint64_t until_ns)
{
    while (mdn_gc.is_sweeping && mdn_os_now_ns() < until_ns)
        mdn_gc_space_sweep_for(MIDDEN_KIND_SCANNED, MDN_CLASS_LARGE, 0);
    if (!mdn_gc.is_sweeping && phase() == WANTED)
        begin();
}

/* The program may have closed our descriptors, or forked. */
static void track_again(void)
{
    const char *failure = mdn_os_writes_are_open() || ++cycle.rounds > MOST_ROUNDS
                              ? "the kernel will not track writes to the heap"
                              : mdn_gc_written_open();
    if (failure)
        decline(failure);
    else
        enter(PROTECTING);
}

static void search_for_pins(uint64_t until_ns)
{
    if (!mdn_os_search_for_pins(&cycle.pins, until_ns))
        return;
    if (cycle.pins.finding)
        decline(cycle.pins.finding);
    else
        enter(STOPPING);
}

static void mark_root(struct mdn_root_visitor *visitor, const struct mdn_root *root)
{
    (void)visitor;
    mdn_mark_root(cycle.marker, root);
}

/* These only give the marker a start. The collection reads all the roots again, and the hosts'. */
static void mark_roots(void *unused)
{
    (void)unused;
    struct mdn_root_visitor visitor = {mark_root, mdn_gc.hooks->wants_segment,
                                       mdn_gc.hooks->correct_stack_pointer};
    if (mdn_gc.early_roots && !mdn_gc.early_roots(&visitor)) {
        decline("the roots of malloc's blocks cannot all be found");
        return;
    }
    mdn_roots_visit(&visitor);
    mdn_gc_altered_begin();
    mdn_gc_altered_mark(cycle.marker);
    if (!cycle.rounds)
        mdn_gc_finalizers_mark_roots(cycle.marker);
    enter(MARKING);
}

/* The program may have run on since the last round, and written much. */
static bool are_marks_stale(uint64_t now_ns)
{
    uint64_t round_took_ns = cycle.round_ended_ns - cycle.round_began_ns;
    return now_ns - cycle.round_ended_ns > mdn_max(round_took_ns, cycle.target_ns) &&
           cycle.rounds < MOST_ROUNDS && cycle.rounds_without_gain < MOST_ROUNDS_WITHOUT_GAIN;
}

static void conclude(uint64_t now_ns)
{
    if (mdn_mark_ahead_has_overflowed(cycle.marker))
        decline("memory has run out");
    else if (!cycle.wants_collection && are_marks_stale(now_ns))
        begin_round();
    else
        cycle.wants_collection = true;
}

struct step {
    uint64_t start_ns, until_ns;
    bool may_leave_work; /* the marker's phases, to the background thread */
    bool has_worked, has_stopped;
};

/* A stop cannot be cut short, so it comes early in a step or waits for the next. */
static bool has_time_to_stop(const struct step *step, uint64_t now_ns)
{
    return now_ns - step->start_ns <= (step->until_ns - step->start_ns) / 2;
}

/* Does one phase, or part of it. False if the step is over. */
static bool advance(struct step *step, uint64_t now_ns)
{
    switch (phase()) {
    case WANTED:
        sweep_and_begin(step->until_ns);
        return true;
    case PROTECTING:
    case MARKING:
        if (!step->may_leave_work)
            work_until(step->until_ns, false);
        return !step->may_leave_work;
    case UNTRACKED:
        track_again();
        return true;
    case SEARCHING:
        search_for_pins(step->until_ns);
        return true;
    case STOPPING:
        if (!has_time_to_stop(step, now_ns))
            return false;
        if (!mdn_world_prepare_short_stop(step->until_ns))
            return true;
        step->has_stopped = true;
        /* The collection will meet the same obstacle, and report it. */
        if (!mdn_world_call_stopped(mark_roots, NULL))
            end(DECLINED, NULL);
        return true;
    case MARKED:
        if (has_time_to_stop(step, now_ns))
            conclude(now_ns);
        return phase() != MARKED;
    default:
        return false;
    }
}

static bool may_mark(void)
{
    return !mdn_gc.disabled && mdn_gc_library_has_started() &&
           (!mdn_gc.hooks->may_mark || mdn_gc.hooks->may_mark());
}

/* Each step does something, however short its time. */
MDN_SLOW static void take_step(struct step *step)
{
    if (cycle.marker)
        describe_kinds();
    bool had_marker = cycle.marker != NULL;
    for (uint64_t now_ns = step->start_ns; advance(step, now_ns);) {
        step->has_worked = true;
        if (!had_marker && (had_marker = cycle.marker != NULL))
            describe_kinds();
        if ((now_ns = mdn_os_now_ns()) >= step->until_ns)
            break;
    }
}

/* Called locked, and unlocks. Says whether it went on to collect. */
static bool step_and_unlock(struct step *step)
{
    if (is_under_way() && may_mark()) {
        take_step(step);
        mdn_gc_wipe_dead_stack();
    }
    bool collects = cycle.wants_collection;
    if (collects && may_mark() && !mdn_world_prepare_short_stop(step->until_ns)) {
        step->has_worked = true;
        collects = false;
    }
    if (step->has_worked)
        mdn_gc_note_pause(step->start_ns, mdn_os_now_ns(),
                          step->has_stopped ? MIDDEN_GC_PAUSE_STOP : MIDDEN_GC_PAUSE_STEP);
    if (has_background_work() && may_mark())
        mdn_gc_background_lend();
    mdn_gc_unlock();
    if (!collects) {
        mdn_gc_report_pauses();
        return false;
    }
    mdn_gc_background_release();
    return mdn_gc_collect(MDN_GC_DUE);
}

/* Takes the lock, unless this thread may not do a step now. */
static bool lock_for_step(void)
{
    if (mdn_gc_is_inhibited() || !mdn_gc_cache_attach())
        return false;
    if (is_under_way())
        mdn_gc_background_hire(work_in_background);
    mdn_gc_lock();
    return true;
}

/* Deciding. */

static bool is_time_to_begin(uint64_t target_ns, size_t more_bytes)
{
    return phase() == IDLE && mdn_gc_schedule_is_time(more_bytes) &&
           mdn_gc_schedule_needs_cycle(target_ns);
}

/* Outside a cycle: whether there is one to begin, or a plain collection to run. */
static bool decide(size_t more_bytes)
{
    if (is_time_to_begin(cycle.target_ns, more_bytes) && may_mark()) {
        want_cycle();
        return true;
    }
    return cycle.wants_collection = mdn_gc_is_due(more_bytes);
}

static uint64_t slice_ns(void)
{
    return mdn_max(cycle.target_ns / 4, LEAST_SLICE_NS);
}

bool mdn_gc_cycle_wants_assist(size_t more_bytes)
{
    mdn_assert_world_locked();
    if (!is_under_way())
        return decide(more_bytes);
    if (!may_mark() || mdn_gc.usage.totals.allocated_bytes < cycle.resume_bytes) {
        if (cycle.marker)
            mdn_gc_schedule_plan();
        return false;
    }
    return !cycle.marker || mdn_gc_schedule_charge(more_bytes) >= slice_ns() ||
           !has_background_work() || mdn_gc_background_is_waiting();
}

bool mdn_gc_cycle_assist(void)
{
    static struct mdn_fallback overrun = {.what = "cycles ended in one pause, to bound the heap"};
    struct step step = {.start_ns = mdn_os_now_ns()};
    if (!lock_for_step())
        return false;
    uint64_t owed_ns = cycle.marker ? mdn_gc_schedule_charge(0) : 0;
    step.may_leave_work = owed_ns < slice_ns();
    /* The wait for the lock counts, but must not use the whole slice up. */
    step.until_ns = mdn_max(step.start_ns + slice_ns() * (owed_ns / 8 > slice_ns() ? 2 : 1),
                            mdn_os_now_ns() + slice_ns() / 2);
    if (owed_ns == UINT64_MAX) {
        mdn_fallback_count(&overrun);
        step.until_ns = UINT64_MAX;
    }
    return step_and_unlock(&step);
}

bool midden_host_step(uint64_t budget_ns)
{
    struct step step = {.start_ns = mdn_os_now_ns()};
    mdn_gc_recover_lock(MDN_GC_DUE);
    if (!mdn_load(&mdn_gc.started) || !lock_for_step())
        return false;
    uint64_t pause_ns = mdn_gc.tuning.pause_ns;
    if (!budget_ns)
        budget_ns = pause_ns ? pause_ns / 2 : DEFAULT_BUDGET_NS;
    budget_ns = mdn_min(budget_ns, UINT64_MAX / 2);
    mdn_store(&cycle.target_ns, pause_ns ? pause_ns : budget_ns);
    step.until_ns = step.start_ns + budget_ns;
    if (!is_under_way())
        sweep_and_begin(step.until_ns);
    if (!is_under_way() && !decide(0)) {
        bool is_sweeping = mdn_gc.is_sweeping;
        mdn_gc_unlock();
        return is_sweeping;
    }
    bool is_allowed = may_mark();
    step_and_unlock(&step);
    return is_allowed && (is_under_way() || mdn_load(&cycle.wants_collection));
}

void midden_host_start_cycle(void)
{
    struct step step = {.start_ns = mdn_os_now_ns(), .may_leave_work = true};
    mdn_gc_recover_lock(MDN_GC_REQUESTED);
    if (!lock_for_step())
        return;
    if (!cycle.target_ns)
        mdn_store(&cycle.target_ns, DEFAULT_BUDGET_NS);
    if (!is_under_way() && may_mark()) {
        want_cycle();
        step.until_ns = step.start_ns + slice_ns();
        take_step(&step);
        /* A loop may ask for a cycle in every frame, and must not get a long pause in each. */
        cycle.wants_collection =
            phase() == DECLINED && (mdn_gc_is_due(0) || !mdn_gc.tuning.pause_ns ||
                                    !mdn_gc_schedule_needs_cycle(cycle.target_ns));
    }
    step.until_ns = step.start_ns + slice_ns();
    step_and_unlock(&step);
}

bool midden_host_is_in_cycle(void)
{
    return is_under_way();
}

bool midden_host_is_due(void)
{
    uint64_t target_ns = mdn_load(&cycle.target_ns);
    return mdn_load(&mdn_gc.started) &&
           (is_under_way() || mdn_gc_is_due(0) || (target_ns && is_time_to_begin(target_ns, 0)));
}

void mdn_gc_cycle_retune(void)
{
    mdn_assert_world_locked();
    if (mdn_gc.tuning.pause_ns || !is_under_way())
        mdn_store(&cycle.target_ns, mdn_gc.tuning.pause_ns);
    set_slow_paths();
}

bool mdn_gc_cycle_defers_collection(void)
{
    mdn_assert_world_locked();
    return mdn_gc_is_slow(MDN_GC_SLOW_PACED) && !cycle.wants_collection &&
           !mdn_gc_is_slow(MDN_GC_SLOW_URGENT);
}

bool mdn_gc_cycle_wants_one_marker(void)
{
    return phase() == MARKED;
}

static bool overlaps(struct mdn_range work, void *block)
{
    const struct mdn_range *range = block;
    return work.start < range->end && work.end > range->start;
}

void mdn_gc_cycle_note_free(struct mdn_cell cell)
{
    mdn_assert(mdn_world_is_locked_by_me() && !mdn_load(&mdn_gc.loan));
    struct mdn_range block = {cell.start, cell.start + cell.span->cell_bytes};
    if (!(*cell.state & MDN_CELL_MARKED))
        return;
    if (mdn_settings.gc_verify)
        mdn_mark_excuse(&cycle.excuses, block);
    if (cycle.marker && cell.span->size_class == MDN_CLASS_LARGE &&
        (mdn_gc.trace.actions[cell.span->tag] & MDN_TRACE_HOW) != MDN_TRACE_LEAF)
        mdn_mark_ahead_forget(cycle.marker, overlaps, &block);
}

/* The collection's part. */

void mdn_gc_cycle_abandon(void)
{
    mdn_assert_stopped();
    mdn_assert(!mdn_gc.is_sweeping);
    end(IDLE, NULL);
    for (unsigned kind = 0; mdn_gc.has_early_marks && kind < mdn_gc.kind_count; kind++)
        for (const struct mdn_span *span = mdn_gc_space_first(kind); span; span = span->next)
            mdn_mark_clear_span(span);
    set_early_marks(false);
    mdn_array_destroy(&cycle.excuses);
    mdn_gc_generations_forget();
}

void mdn_gc_cycle_hand_over(struct mdn_collection *collection)
{
    cycle.handed_over_ns = mdn_os_now_ns();
    bool is_marked = phase() == MARKED && !mdn_mark_ahead_has_overflowed(cycle.marker);
    collection->has_early_marks =
        !collection->must_be_thorough &&
        (is_marked || (phase() == IDLE && mdn_gc_generations_are_worth_using()));
    collection->follows_cycle = collection->has_early_marks && is_marked;
    if (collection->has_early_marks) {
        collection->is_partial = mdn_gc_generations_are_kept();
        end(IDLE, collection->marker);
    } else {
        mdn_gc_cycle_abandon();
    }
    if (mdn_settings.gc_verify && (collection->has_early_marks || mdn_gc.tuning.is_generational))
        mdn_mark_use_excuses(collection->marker, &cycle.excuses);
}

void mdn_gc_cycle_catch_up(struct mdn_collection *collection)
{
    mdn_gc_altered_mark(collection->marker);
    collection->faulted_pages = mdn_gc_written_list_all();
    mdn_gc_rescan_all(collection->marker);
}

void mdn_gc_cycle_finish(struct mdn_collection *collection)
{
    mdn_assert_stopped();
    cycle.wants_collection = collection->has_raced = false;
    mdn_gc_schedule_finish(mdn_os_now_ns() - cycle.handed_over_ns);
    bool keeps_marks = mdn_gc_generations_decide(collection, mdn_gc_schedule_last_work_ns());
    set_early_marks(keeps_marks);
    if (!keeps_marks)
        mdn_array_destroy(&cycle.excuses);
    /* Old pages stay protected from one cycle to the next: that is cheaper than changing them all
       twice. */
    if (keeps_marks || collection->follows_cycle)
        mdn_gc_written_note_sweep();
    else
        mdn_gc_written_close();
}

void mdn_gc_cycle_postpone(void)
{
    mdn_assert_world_locked();
    cycle.wants_collection = false;
    cycle.resume_bytes = mdn_gc.usage.totals.allocated_bytes +
                         mdn_max(mdn_gc.usage.allocated_since_bytes / 8, MDN_MIB / 4);
}

void mdn_gc_cycle_after_fork(void)
{
    mdn_gc_background_forget();
    mdn_os_writes_close();
}
