/* A cycle: a full collection in steps, between which the program runs.

   Marking is by incremental update. The inline barrier shows only the pointer that is stored, and
   nothing of stores into the newest object, so a snapshot could not be kept. Instead no marked
   object is let hide an unmarked one:

   - While a cycle marks, the barrier watches every value. One that is stored in an old object is
     shaded, or else the store is remembered, and the next minor collection has it scanned again.
   - Each step follows a minor collection, so the few young objects that are left can be roots.
   - Objects join the old space unmarked, so those that soon die are freed by this cycle. That
     covers the newest object too: no step comes between its birth and its plain stores.
   - Roots have no barrier. So marking ends only in a step that reads them again, and finds the
     stack empty before its time is up.

   The last step of marking also clears weak references and judges finalizers. What the dying reach
   is marked in further steps. Then the spans are swept, a few at a time. */
#include "os/clock.h"
#include "precise/old.h"

#define BYTES_PER_LOOK (32 * MDN_KIB) /* of scanning, between looks at the clock */
#define LEAST_STEP_BYTES (256 * MDN_KIB)

enum {
    SPANS_PER_LOOK = 32,
    ENTRIES_PER_LOOK = 1024,
    MOST_WEAK_PASSES = 8,
    /* The part of the allowance in which a cycle is to end: see CYCLE_START. */
    RUNWAY_PART = 4,
};

/* A step goes on until it has done the least, and then until the most or the deadline. */
struct budget {
    size_t done_bytes, least_bytes, most_bytes;
    uint64_t deadline_ns;
};

static bool is_spent(const struct budget *budget)
{
    return budget->done_bytes >= budget->least_bytes &&
           (budget->done_bytes >= budget->most_bytes || mdn_os_now_ns() >= budget->deadline_ns);
}

static void set_phase(struct mdn_precise *heap, enum mdn_cycle_phase phase)
{
    heap->cycle.phase = phase;
    heap->finalizers.marked_end = heap->finalizers.due_end;
    mdn_barrier_aim(heap);
}

void mdn_cycle_flush_shaded(struct mdn_precise *heap)
{
    struct mdn_cycle *cycle = &heap->cycle;
    mdn_assert(cycle->phase == MDN_CYCLE_MARKING);
    mdn_mark_exact(heap->marker, cycle->shaded, cycle->shaded_count, heap->owner);
    cycle->shaded_count = 0;
}

static void shade_field(void *field, void *heap)
{
    mdn_cycle_shade(heap, *(uintptr_t *)field);
}

/* It may have moved by the end of the cycle, so even its weak references are taken for strong. */
static void shade_from_kept(uintptr_t object, void *heap)
{
    mdn_precise_each_pointer(object, shade_field, heap);
}

static void shade_roots(struct mdn_precise *heap)
{
    mdn_finalize_drop_cancelled(heap);
    mdn_precise_visit_pins(heap, shade_field);
    mdn_precise_visit_roots(heap, shade_field);
    mdn_finalize_visit_due(heap, shade_field);
    mdn_nursery_each_kept(heap, shade_from_kept, heap);
}

static void begin(struct mdn_precise *heap)
{
    struct mdn_cycle *cycle = &heap->cycle;
    const struct mdn_old *old = &heap->old;
    size_t runway_bytes = heap->pace.allowance_bytes / RUNWAY_PART;
    cycle->scan_rate = 2 + (old->live_bytes - old->leaf_bytes + old->fresh_bytes) / runway_bytes;
    cycle->fresh_bytes = old->fresh_bytes;
    cycle->owed_bytes = LEAST_STEP_BYTES;
    cycle->weak_passes = 0;
    cycle->weak_cursor = cycle->finalizer_cursor = 0;
    cycle->has_judged_finalizers = cycle->weak_progress = false;
    set_phase(heap, MDN_CYCLE_MARKING);
    shade_roots(heap);
}

/* True once the stack is empty. */
static bool drain(struct mdn_precise *heap, struct budget *budget)
{
    mdn_cycle_flush_shaded(heap);
    while (!mdn_mark_is_empty(heap->marker)) {
        if (is_spent(budget))
            return false;
        budget->done_bytes += mdn_major_scan(heap, BYTES_PER_LOOK);
        mdn_cycle_flush_shaded(heap);
    }
    return true;
}

/* Goes over the ephemerons whose keys were not marked in time, to leave the last step few. */
static bool review_ephemerons(struct mdn_precise *heap, struct budget *budget)
{
    struct mdn_cycle *cycle = &heap->cycle;
    struct mdn_array *postponed = &heap->weak.postponed;
    while (cycle->weak_passes < MOST_WEAK_PASSES && postponed->count) {
        uintptr_t *ephemerons = postponed->items;
        for (size_t i = 0; i < ENTRIES_PER_LOOK && cycle->weak_cursor < postponed->count; i++) {
            if (mdn_weak_try_in_step(heap, ephemerons[cycle->weak_cursor])) {
                ephemerons[cycle->weak_cursor] = ephemerons[--postponed->count];
                cycle->weak_progress = true;
            } else {
                cycle->weak_cursor++;
            }
        }
        if (cycle->weak_cursor == postponed->count) {
            cycle->weak_passes = cycle->weak_progress ? cycle->weak_passes + 1 : MOST_WEAK_PASSES;
            cycle->weak_cursor = 0;
            cycle->weak_progress = false;
        }
        budget->done_bytes += BYTES_PER_LOOK;
        if (!drain(heap, budget) || is_spent(budget))
            return false;
    }
    return true;
}

static bool review_finalizers(struct mdn_precise *heap, struct budget *budget)
{
    while (!mdn_finalize_review(heap, &heap->cycle.finalizer_cursor, ENTRIES_PER_LOOK)) {
        budget->done_bytes += BYTES_PER_LOOK;
        if (is_spent(budget))
            return false;
    }
    return true;
}

/* All that the roots reach is marked. False if that is now to be done for the dying too. */
static bool finish_marking(struct mdn_precise *heap)
{
    heap->pass = MDN_PASS_FULL;
    const uintptr_t *postponed = heap->weak.postponed.items;
    for (size_t i = 0; i < heap->weak.postponed.count; i++)
        mdn_weak_discover(heap, postponed[i]);
    heap->weak.postponed.count = heap->cycle.weak_cursor = 0;
    mdn_weak_resolve(heap, &mdn_major_tracing);
    /* Only once, since a program can keep on dropping objects with finalizers. */
    bool may_postpone = !heap->cycle.has_judged_finalizers;
    heap->cycle.has_judged_finalizers = true;
    if (mdn_finalize_sort(heap, &mdn_major_tracing) && may_postpone &&
        !mdn_mark_is_empty(heap->marker))
        return false;
    mdn_weak_resolve(heap, &mdn_major_tracing);
    return true;
}

static bool mark(struct mdn_precise *heap, struct budget *budget)
{
    size_t least_bytes = budget->least_bytes;
    if (!drain(heap, budget) || !review_ephemerons(heap, budget) ||
        !review_finalizers(heap, budget))
        return false;
    /* The roots may lead to all that was just promoted, and to do less would never catch up. */
    budget->least_bytes = budget->done_bytes + least_bytes;
    budget->most_bytes = SIZE_MAX;
    shade_roots(heap);
    return drain(heap, budget) && finish_marking(heap);
}

static bool sweep(struct mdn_precise *heap, uint64_t deadline_ns)
{
    while (!mdn_old_sweep_some(heap, SPANS_PER_LOOK))
        if (mdn_os_now_ns() >= deadline_ns)
            return false;
    set_phase(heap, MDN_CYCLE_IDLE);
    return true;
}

/* A step scans at least twice what the old space has just gained, or it might never end. Only that
   much of a large allocation counts, until the heap has grown by twice what it was to. */
static struct budget plan(struct mdn_precise *heap, size_t filled_bytes, uint64_t deadline_ns,
                          bool is_eager)
{
    struct mdn_cycle *cycle = &heap->cycle;
    size_t grown_bytes = mdn_excess(heap->old.fresh_bytes, cycle->fresh_bytes);
    cycle->owed_bytes += grown_bytes * cycle->scan_rate + filled_bytes / 2;
    double dueness = mdn_pace_dueness(heap);
    size_t counted_bytes =
        dueness >= 2 ? grown_bytes : mdn_min(grown_bytes, heap->nursery.active_bytes);
    size_t least_bytes = (dueness >= 1 ? 4 : 2) * counted_bytes;
    return (struct budget){0, mdn_max(least_bytes, 1),
                           is_eager || dueness >= 1 ? SIZE_MAX : cycle->owed_bytes, deadline_ns};
}

enum mdn_step mdn_cycle_step(struct mdn_precise *heap, size_t filled_bytes, uint64_t deadline_ns,
                             bool is_eager)
{
    struct mdn_cycle *cycle = &heap->cycle;
    heap->pass = MDN_PASS_STEP;
    if (cycle->phase == MDN_CYCLE_IDLE)
        begin(heap);
    enum mdn_step step = MDN_STEP_MADE;
    if (cycle->phase == MDN_CYCLE_SWEEPING) {
        step = sweep(heap, deadline_ns) ? MDN_STEP_LAST : MDN_STEP_MADE;
    } else {
        struct budget budget = plan(heap, filled_bytes, deadline_ns, is_eager);
        if (budget.most_bytes < LEAST_STEP_BYTES) {
            step = MDN_STEP_NONE;
        } else if (mark(heap, &budget)) {
            set_phase(heap, MDN_CYCLE_SWEEPING);
            mdn_old_begin_sweep(heap);
            if (mdn_os_now_ns() < deadline_ns && sweep(heap, deadline_ns))
                step = MDN_STEP_LAST;
        }
        cycle->owed_bytes = mdn_excess(cycle->owed_bytes, budget.done_bytes);
    }
    cycle->fresh_bytes = heap->old.fresh_bytes;
    return step;
}

void mdn_cycle_abandon(struct mdn_precise *heap)
{
    if (heap->cycle.phase == MDN_CYCLE_SWEEPING) {
        mdn_old_sweep_some(heap, SIZE_MAX);
    } else if (heap->cycle.phase == MDN_CYCLE_MARKING) {
        mdn_mark_drop_all(heap->marker);
        mdn_old_clear_marks(&heap->old);
        heap->cycle.shaded_count = heap->weak.postponed.count = heap->weak.holders.count = 0;
    }
    set_phase(heap, MDN_CYCLE_IDLE);
}
