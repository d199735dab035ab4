/* A pause from beginning to end, and the steps that all collections share. */
#include "os/clock.h"
#include "precise/precise.h"

#include <errno.h>
#include <string.h>

#include "heap/purge.h"

#define LEAST_PURGED_BYTES MDN_MIB
#define MOST_PURGED_IN_CYCLE_BYTES (32 * MDN_MIB) /* the purger will see to more */

/* How due a full collection must be for idle time to begin it. */
#define WORTH_STEPPING 0.5

struct pause {
    enum mdn_effort effort;
    uint64_t start_ns;
    unsigned extent;
};

uintptr_t mdn_precise_move(struct mdn_precise *heap, uintptr_t object, uintptr_t room)
{
    uint64_t header = *mdn_header(object);
    size_t bytes = mdn_header_bytes(header);
    mdn_assert((header & (MDN_OBJECT_IN_PLACE | MDN_OBJECT_KEPT)) == MDN_OBJECT_IN_PLACE);
    mdn_assert(!mdn_table_find(&heap->roots.pins, object) &&
               !mdn_table_find(&heap->roots.young_pins, object));
    mdn_assert(!mdn_padding_bytes(header, room));
    memcpy((void *)room, mdn_header(object), bytes);
    if (mdn_unlikely(header & MDN_OBJECT_HASHED)) {
        *(uint64_t *)(room + bytes) = mdn_hash_recall(heap, object);
        *(uint64_t *)room = header ^ (MDN_OBJECT_HASHED | MDN_OBJECT_HASH_STORED);
    }
    return *mdn_header(object) = room + MDN_WORD_BYTES;
}

void mdn_precise_trace(struct mdn_precise *heap, const struct mdn_tracing *tracing)
{
    mdn_assert(heap->pass != MDN_PASS_NONE && heap->room.start == heap->room.end);
    mdn_precise_visit_roots(heap, tracing->visit);
    mdn_finalize_visit_due(heap, tracing->visit);
    mdn_weak_resolve(heap, tracing);
    mdn_finalize_sort(heap, tracing);
    mdn_weak_resolve(heap, tracing);
    mdn_hash_prune(heap);
}

static void report(struct mdn_precise *heap, struct pause *pause)
{
    struct midden_precise_stats *stats = &heap->stats;
    uint64_t pause_ns = mdn_os_now_ns() - pause->start_ns;
    stats->minor_collections += pause->extent == MIDDEN_PRECISE_MINOR;
    stats->full_collections += pause->extent == MIDDEN_PRECISE_FULL;
    stats->total_pause_ns += pause_ns;
    stats->longest_pause_ns = mdn_max(stats->longest_pause_ns, pause_ns);
    if (heap->options.collected)
        heap->options.collected(heap->options.data, pause->extent, pause_ns);
}

static size_t shrunk_bytes(const struct mdn_precise *heap)
{
    return heap->unpurged_peak_bytes - heap->stats.heap_bytes;
}

/* Otherwise freed pages stay warm for a while, and a few are never worth the purger's time. */
static void give_memory_back(struct mdn_precise *heap, bool at_once)
{
    if (at_once && shrunk_bytes(heap) >= LEAST_PURGED_BYTES + heap->stats.live_bytes / 8) {
        mdn_purge_now();
        heap->unpurged_peak_bytes = heap->stats.heap_bytes;
    } else {
        mdn_purge_poll();
    }
}

static size_t evacuate(struct mdn_precise *heap, enum mdn_effort effort)
{
    uint64_t start_ns = mdn_os_now_ns();
    size_t freed_bytes = mdn_evacuate(heap, effort);
    if (freed_bytes) {
        heap->stats.evacuations++;
        heap->stats.longest_evacuation_ns =
            mdn_max(heap->stats.longest_evacuation_ns, mdn_os_now_ns() - start_ns);
    }
    return freed_bytes;
}

static void end_full(struct mdn_precise *heap, size_t freed_bytes)
{
    mdn_assert(!mdn_precise_verify(heap));
    mdn_limit_after_full(heap, freed_bytes);
    mdn_pace_after_full(heap);
}

static void collect_semispace(struct mdn_precise *heap, struct pause *pause)
{
    heap->pass = MDN_PASS_FULL;
    size_t before_bytes = heap->semispace.used_bytes;
    mdn_semispace_collect(heap);
    end_full(heap, heap->old.freed_bytes + mdn_excess(before_bytes, heap->semispace.used_bytes));
    mdn_semispace_trim(heap, pause->effort >= MDN_COLLECT_AND_SHRINK);
    give_memory_back(heap, pause->effort == MDN_COLLECT_AND_SHRINK && !heap->debugging);
    pause->extent = MIDDEN_PRECISE_FULL;
}

/* An idle heap's full collection is for the sake of memory, as a requested one is. */
static enum mdn_effort effort_to_compact(const struct mdn_precise *heap, enum mdn_effort effort)
{
    bool is_manual = heap->options.flags & MIDDEN_PRECISE_MANUAL_EVACUATION;
    return effort >= MDN_COLLECT_AND_SHRINK ? effort
           : is_manual                      ? MDN_COLLECT_AS_DUE
           : mdn_pace_is_idle(heap)         ? MDN_COLLECT_AND_SHRINK
                                            : MDN_COLLECT_FULL;
}

static void collect_old_at_once(struct mdn_precise *heap, struct pause *pause)
{
    enum mdn_effort effort = effort_to_compact(heap, pause->effort);
    mdn_cycle_abandon(heap);
    mdn_major_collect(heap);
    size_t evacuated_bytes = mdn_evacuation_is_due(heap, effort) ? evacuate(heap, effort) : 0;
    if (heap->nursery.starved)
        mdn_minor_collect(heap);
    if (effort >= MDN_COLLECT_AND_SHRINK)
        mdn_sizing_shrink(heap);
    end_full(heap, heap->old.freed_bytes + evacuated_bytes);
    give_memory_back(heap, effort == MDN_COLLECT_AND_SHRINK ||
                               (effort == MDN_COLLECT_FULL && evacuated_bytes));
    pause->extent = MIDDEN_PRECISE_FULL;
}

/* Evacuation keeps to no budget, so it is reported as a pause of its own. */
static void end_cycle(struct mdn_precise *heap, struct pause *pause)
{
    enum mdn_effort effort = effort_to_compact(heap, pause->effort);
    end_full(heap, heap->old.freed_bytes);
    pause->extent = MIDDEN_PRECISE_FULL;
    bool evacuates = mdn_evacuation_is_due(heap, effort);
    if (evacuates) {
        report(heap, pause);
        *pause = (struct pause){effort, mdn_os_now_ns(), MIDDEN_PRECISE_EVACUATION};
        evacuate(heap, effort);
        mdn_assert(!mdn_precise_verify(heap));
    }
    give_memory_back(heap, evacuates && mdn_heap_usage().dirty_bytes < MOST_PURGED_IN_CYCLE_BYTES);
}

static void step(struct mdn_precise *heap, struct pause *pause, size_t filled_bytes,
                 uint64_t budget_ns)
{
    uint64_t deadline_ns = pause->start_ns + mdn_min(budget_ns, UINT64_MAX - pause->start_ns);
    enum mdn_step step =
        mdn_cycle_step(heap, filled_bytes, deadline_ns, pause->effort == MDN_COLLECT_STEP);
    heap->stats.steps += step != MDN_STEP_NONE;
    if (step == MDN_STEP_MADE)
        pause->extent = MIDDEN_PRECISE_STEP;
    else if (step == MDN_STEP_LAST)
        end_cycle(heap, pause);
}

/* In time for the next full collection to free them. */
static void release_tenured(struct mdn_precise *heap, enum mdn_effort effort)
{
    if (effort < MDN_COLLECT_FULL && (heap->cycle.phase != MDN_CYCLE_IDLE ||
                                      heap->stats.full_collections < heap->tenure.next_release))
        return;
    heap->pass = MDN_PASS_FULL;
    mdn_cycle_abandon(heap);
    mdn_tenure_release(heap);
}

static void collect_generations(struct mdn_precise *heap, struct pause *pause, uint64_t budget_ns)
{
    if (heap->tenure.has_unpinned)
        release_tenured(heap, pause->effort);
    uint64_t copied_before = heap->stats.copied_bytes;
    size_t filled_bytes = heap->public.next - heap->nursery.range.start;
    mdn_minor_collect(heap);
    size_t promoted_bytes = heap->stats.copied_bytes - copied_before;
    mdn_nursery_rewind(heap);
    if (heap->nursery.starved)
        pause->effort = (enum mdn_effort)mdn_max(pause->effort, MDN_COLLECT_AT_LIMIT);
    else if (heap->pace.descriptor_alarms > 1)
        pause->effort = (enum mdn_effort)mdn_max(pause->effort, MDN_COLLECT_FULL);

    bool is_in_cycle = heap->cycle.phase != MDN_CYCLE_IDLE || pause->effort == MDN_COLLECT_STEP;
    bool is_due = !is_in_cycle && mdn_pace_pause_is_due(heap, heap->wanted_bytes);
    if (pause->effort >= MDN_COLLECT_FULL || (is_due && !heap->options.pause_target_ns))
        collect_old_at_once(heap, pause);
    else if (is_in_cycle || is_due)
        step(heap, pause, filled_bytes,
             budget_ns || pause->effort == MDN_COLLECT_STEP ? budget_ns : UINT64_MAX);
    if (pause->effort < MDN_COLLECT_AND_SHRINK)
        mdn_sizing_adapt(heap, filled_bytes, promoted_bytes);
    mdn_nursery_rewind(heap);
}

bool mdn_precise_collect(struct mdn_precise *heap, enum mdn_effort effort, uint64_t budget_ns)
{
    static const struct mdn_trace trace = {
        .actions = {[MDN_TAG_OLD] = MDN_TRACE_CUSTOM, [MDN_TAG_OLD_LEAF] = MDN_TRACE_LEAF}};
    mdn_assert(heap->pass == MDN_PASS_NONE);
    struct pause pause = {effort, mdn_os_now_ns(), MIDDEN_PRECISE_MINOR};
    if (!heap->marker)
        heap->marker = mdn_mark_create_solo(&trace);
    mdn_precise_close_room(heap);
    bool is_ready = heap->marker && (heap->generational || mdn_semispace_prepare(heap));
    if (is_ready) {
        if (heap->generational)
            collect_generations(heap, &pause, budget_ns);
        else
            collect_semispace(heap, &pause);
        mdn_pace_after_pause(heap);
        report(heap, &pause);
    }
    heap->pass = MDN_PASS_NONE;
    heap->wanted_bytes = 0;
    heap->wants_pause = false;
    return is_ready;
}

/* Dead young objects wait for their finalizers where they lie. A finalizer may keep its object, so
   it takes a second minor collection to free them; but that finds next to nothing to copy. */
bool mdn_precise_after_pause(struct mdn_precise *heap)
{
    if (!mdn_finalize_is_prompt(heap) || !midden_precise_run_finalizers(&heap->public))
        return false;
    if (heap->nursery.has_dying &&
        mdn_precise_collect(heap, MDN_COLLECT_AS_DUE, heap->options.pause_target_ns))
        midden_precise_run_finalizers(&heap->public);
    return true;
}

static int collect_on_request(struct mdn_precise *heap, enum mdn_effort effort, uint64_t budget_ns)
{
    if (!mdn_precise_collect(heap, effort, budget_ns)) {
        errno = ENOMEM;
        return -1;
    }
    mdn_precise_after_pause(heap);
    return 0;
}

int midden_precise_collect(midden_precise_heap *public, unsigned extent)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    mdn_precise_require_no_pause(heap, "midden_precise_collect");
    if (extent == MIDDEN_PRECISE_STEP)
        return collect_on_request(heap, MDN_COLLECT_STEP, 0);
    return collect_on_request(
        heap, extent == MIDDEN_PRECISE_MINOR ? MDN_COLLECT_AS_DUE : MDN_COLLECT_AND_SHRINK,
        heap->options.pause_target_ns);
}

int midden_precise_step(midden_precise_heap *public, uint64_t budget_ns)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    mdn_precise_require_no_pause(heap, "midden_precise_step");
    if (heap->cycle.phase == MDN_CYCLE_IDLE && !heap->debugging &&
        mdn_pace_dueness(heap) < WORTH_STEPPING)
        return 0;
    return collect_on_request(heap, MDN_COLLECT_STEP, budget_ns)
               ? -1
               : heap->cycle.phase != MDN_CYCLE_IDLE;
}
