/* When to collect.

   A full collection costs about what lives, so letting the heap grow by a fixed share of that
   between two keeps the cost of each byte constant. The same goes for two things that the heap does
   not hold: the bytes that objects own outside it, and the number of *owners*, objects with
   finalizers, which may each hold a file or a buffer that nobody has reported. Most of both die
   young, so they first bring on minor collections, and count towards a full one if they survive.

   A heap that promotes nothing would keep its peak for ever. So a full collection is also due once
   the program has allocated so much that its cost is lost in the noise. */
#include "precise/precise.h"

#define LEAST_ALLOWANCE_BYTES (256 * MDN_KIB)
#define LEAST_OUTSIDE_BYTES (4 * MDN_MIB)
#define LEAST_IDLE_HEAP_BYTES (2 * MDN_MIB)

/* A cycle begins this early, so as to end about when it is due. */
#define CYCLE_START 0.75

enum {
    LEAST_OWNERS = 256,
    /* What these weigh against live bytes, in the cost of a collection. */
    OWNER_BYTES = 4096,
    ROOT_BYTES = 16,
    /* In sizes of the heap. It doubles after each idle collection that frees little. */
    IDLE_ALLOCATION = 32,
    MOST_IDLE_DOUBLINGS = 4,
};

static size_t growth_of(const struct mdn_precise *heap, size_t amount)
{
    return amount / 100 * heap->options.growth_percent;
}

static size_t old_owners(const struct mdn_precise *heap)
{
    return heap->finalizers.old_end - heap->finalizers.due_end;
}

static uint64_t allocated_bytes(const struct mdn_precise *heap)
{
    return heap->stats.allocated_bytes + (heap->public.next - heap->room.start);
}

static double growth_dueness(const struct mdn_precise *heap, size_t more_bytes)
{
    size_t grown = heap->old.fresh_bytes + heap->semispace.used_bytes - heap->semispace.live_bytes;
    grown += heap->generational ? 0 : heap->public.next - heap->room.start;
    /* A nursery that has grown takes its room from the allowance, and so raises no peak. */
    size_t lent_bytes =
        heap->nursery.range.end - heap->nursery.range.start - heap->sizing.small_bytes;
    /* One object larger than the allowance is no reason to collect what was just collected. */
    grown += mdn_min(more_bytes, 3 * grown) + mdn_min(lent_bytes, heap->pace.allowance_bytes / 2);
    return (double)grown / (double)heap->pace.allowance_bytes;
}

static double owner_dueness(const struct mdn_precise *heap)
{
    size_t base = heap->pace.owners_at_full;
    size_t allowance = mdn_max(growth_of(heap, base), heap->stats.live_bytes / OWNER_BYTES);
    return (double)mdn_excess(old_owners(heap), base) / (double)mdn_max(allowance, LEAST_OWNERS);
}

static double outside_dueness(const struct mdn_precise *heap)
{
    const struct mdn_pace *pace = &heap->pace;
    size_t base = pace->outside_since_full_bytes;
    size_t survived =
        heap->generational ? pace->outside_since_pause_bytes : (size_t)heap->stats.outside_bytes;
    return (double)mdn_excess(survived, base) /
           (double)mdn_max(growth_of(heap, base + heap->stats.live_bytes), LEAST_OUTSIDE_BYTES);
}

static double idle_dueness(const struct mdn_precise *heap)
{
    size_t old_bytes = mdn_old_held_bytes(&heap->old);
    if (old_bytes < LEAST_IDLE_HEAP_BYTES)
        return 0;
    return (double)(allocated_bytes(heap) - heap->pace.allocated_at_full_bytes) /
           ((double)old_bytes * (IDLE_ALLOCATION << heap->pace.idle_doublings));
}

static double greater(double a, double b)
{
    return a > b ? a : b;
}

static double dueness_with(const struct mdn_precise *heap, size_t more_bytes)
{
    return greater(greater(growth_dueness(heap, more_bytes), idle_dueness(heap)),
                   greater(owner_dueness(heap), outside_dueness(heap)));
}

double mdn_pace_dueness(const struct mdn_precise *heap)
{
    return dueness_with(heap, heap->wanted_bytes);
}

bool mdn_pace_pause_is_due(const struct mdn_precise *heap, size_t more_bytes)
{
    if (heap->cycle.phase != MDN_CYCLE_IDLE)
        return mdn_excess(heap->old.fresh_bytes + more_bytes, heap->cycle.fresh_bytes) >=
               heap->sizing.small_bytes;
    bool is_stepwise = heap->generational && heap->options.pause_target_ns;
    return dueness_with(heap, more_bytes) >= (is_stepwise ? CYCLE_START : 1);
}

bool mdn_pace_is_idle(const struct mdn_precise *heap)
{
    return idle_dueness(heap) >= CYCLE_START;
}

/* The first time that they do, a minor collection may be enough. */
static bool descriptors_run_low(struct mdn_pace *pace)
{
    enum { OWNERS_PER_PROBE = 32 };
    if (pace->probed_owners++ % OWNERS_PER_PROBE || !mdn_os_descriptors_run_low(&pace->descriptors))
        return false;
    pace->descriptor_alarms++;
    pace->descriptors = (struct mdn_descriptor_watch){0};
    pace->probed_owners = 0;
    return true;
}

void mdn_pace_note_owner(struct mdn_precise *heap)
{
    enum { OWNERS_PER_LOOK = 16, ROOTS_PER_OWNER = 16 };
    size_t count = ++heap->pace.new_owners;
    if (descriptors_run_low(&heap->pace) ||
        (count % OWNERS_PER_LOOK == 0 &&
         (heap->generational ? count >= mdn_max(LEAST_OWNERS, heap->roots.count / ROOTS_PER_OWNER)
                             : mdn_pace_pause_is_due(heap, 0))))
        mdn_precise_request_pause(heap);
}

void midden_precise_note_outside_bytes(midden_precise_heap *public, ptrdiff_t change)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    struct mdn_pace *pace = &heap->pace;
    size_t bytes = heap->stats.outside_bytes,
           amount = change < 0 ? -(size_t)change : (size_t)change;
    if (change < 0 && amount > bytes && heap->debugging)
        mdn_fatal(
            "midden_precise_note_outside_bytes: %zu bytes are freed, of %zu that were reported",
            amount, bytes);
    bytes = change < 0 ? mdn_excess(bytes, amount) : mdn_min(bytes + amount, PTRDIFF_MAX);
    heap->stats.outside_bytes = bytes;
    pace->outside_since_pause_bytes = mdn_min(pace->outside_since_pause_bytes, bytes);
    pace->outside_since_full_bytes = mdn_min(pace->outside_since_full_bytes, bytes);
    size_t young_bytes = bytes - pace->outside_since_pause_bytes;
    if (change > 0 &&
        (heap->generational ? young_bytes >= mdn_max(LEAST_OUTSIDE_BYTES, heap->sizing.small_bytes)
                            : mdn_pace_pause_is_due(heap, 0)))
        mdn_precise_request_pause(heap);
}

/* The finalizers that are about to run will bring the outside bytes down to what survived. */
void mdn_pace_after_pause(struct mdn_precise *heap)
{
    heap->pace.new_owners = 0;
    heap->pace.outside_since_pause_bytes = heap->stats.outside_bytes;
}

void mdn_pace_after_full(struct mdn_precise *heap)
{
    struct mdn_pace *pace = &heap->pace;
    size_t live_bytes =
        heap->old.live_bytes + heap->semispace.live_bytes + heap->nursery.kept_bytes;
    bool freed_little = heap->old.freed_bytes < live_bytes / 8;
    if (!freed_little)
        pace->idle_doublings = 0;
    else if (mdn_pace_is_idle(heap) && pace->idle_doublings < MOST_IDLE_DOUBLINGS)
        pace->idle_doublings++;

    heap->stats.live_bytes = live_bytes;
    size_t allowance = growth_of(heap, live_bytes + heap->roots.count * ROOT_BYTES);
    /* A cycle that met the limit would have to end at once. */
    size_t limit = mdn_limit_bytes(heap);
    if (heap->generational && heap->options.pause_target_ns)
        allowance = mdn_min(allowance, mdn_max(mdn_excess(limit, live_bytes) / 3 * 2, limit / 32));
    pace->allowance_bytes =
        mdn_max(allowance, mdn_max(LEAST_ALLOWANCE_BYTES, heap->options.nursery_bytes));
    pace->allocated_at_full_bytes = allocated_bytes(heap);
    pace->owners_at_full = old_owners(heap);
    pace->outside_since_full_bytes = heap->stats.outside_bytes;
    pace->descriptor_alarms = pace->probed_owners = 0;
    pace->descriptors = (struct mdn_descriptor_watch){0};
}
