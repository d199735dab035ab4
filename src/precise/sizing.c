/* How large the nursery is, and when to go round it.

   It has two sizes. The small one is half the second-level cache, where neither allocating nor
   promoting waits for memory. When much survives that, the large one is tried, which gives objects
   longer to die. It is kept only while clearly less survives it, and the small one is measured
   again now and then. Each failure doubles the wait for the next try. During that wait, if most of
   what is allocated survives, it is born in the old space instead, and a nursery's worth is sampled
   now and then. */
#include "precise/precise.h"

#include "os/limits.h"

#define LEAST_SMALL_BYTES (256 * MDN_KIB)
#define MOST_SMALL_BYTES MDN_MIB
#define MOST_LARGE_BYTES (16 * MDN_MIB)
#define MOST_BYTES_FOR_ROOTS (256 * MDN_MIB)

#define HIGH_SURVIVAL 0.125
#define NEARLY_ALL 0.875
#define MOST 0.75
#define CLEARLY_LESS 0.625

enum {
    /* In collections. */
    SMALL_TRIAL = 16,
    LARGE_TRIAL = 2,
    LARGE_SPELL = 16,
    /* In sizes of the nursery. */
    FIRST_REST = 8,
    BYPASS = 32,
    MOST_DOUBLINGS = 6,
    /* Of a minor collection in which all survives, and of the step that must keep up with it. */
    WORST_NS_PER_BYTE = 4,
    BYTES_PER_ROOT = 32,
};

static size_t most_bytes_for_target(const struct mdn_precise *heap)
{
    uint64_t target_ns = heap->options.pause_target_ns;
    return target_ns ? mdn_max(target_ns / WORST_NS_PER_BYTE, 2 * MDN_PAGE_BYTES) : SIZE_MAX;
}

bool mdn_sizing_start(struct mdn_precise *heap)
{
    size_t bytes = heap->options.nursery_bytes;
    if (!bytes) {
        size_t cache_bytes = mdn_os_cache_bytes();
        bytes = mdn_max(cache_bytes / 2, LEAST_SMALL_BYTES);
        bytes = mdn_min(mdn_min(bytes, MOST_SMALL_BYTES), heap->options.limit_bytes / 8);
        bytes = mdn_min(bytes, most_bytes_for_target(heap));
    }
    heap->sizing.least_bytes = heap->sizing.small_bytes = mdn_align_down(bytes, MDN_PAGE_BYTES);
    if (!mdn_nursery_replace(heap, heap->sizing.small_bytes))
        return false;
    mdn_nursery_rewind(heap);
    return true;
}

static void begin_trial(struct mdn_precise *heap, size_t bytes)
{
    heap->nursery.active_bytes = bytes;
    heap->sizing.collections = heap->sizing.filled_bytes = heap->sizing.promoted_bytes = 0;
}

void mdn_sizing_shrink(struct mdn_precise *heap)
{
    size_t bytes = heap->sizing.small_bytes;
    if (heap->nursery.kept_bytes || mdn_span_bytes(heap->nursery.span) == bytes)
        return;
    mdn_nursery_replace(heap, bytes);
    begin_trial(heap, bytes);
}

static void try_large(struct mdn_precise *heap)
{
    /* Its purpose is to put off full collections, to whose cost leaves add little. */
    size_t traced_bytes = heap->old.live_bytes - heap->old.leaf_bytes;
    size_t bytes = mdn_max(traced_bytes / 5, 4 * heap->sizing.small_bytes);
    bytes = mdn_min(mdn_min(bytes, MOST_LARGE_BYTES), heap->options.limit_bytes / 16);
    bytes = mdn_min(bytes, most_bytes_for_target(heap));
    size_t held_bytes = mdn_span_bytes(heap->nursery.span);
    /* It and its survivors must fit the allowance, or the trial would raise the heap's peak. */
    if (bytes > held_bytes + held_bytes / 4 && heap->cycle.phase == MDN_CYCLE_IDLE &&
        !mdn_pace_pause_is_due(heap, 2 * bytes))
        mdn_nursery_replace(heap, mdn_align_down(bytes, MDN_PAGE_BYTES));
    begin_trial(heap, mdn_span_bytes(heap->nursery.span));
    if (heap->nursery.active_bytes == heap->sizing.small_bytes)
        heap->sizing.rest_bytes = BYPASS * heap->sizing.small_bytes;
}

static void judge_small(struct mdn_precise *heap, double survival)
{
    struct mdn_sizing *sizing = &heap->sizing;
    sizing->small_survival = survival;
    if (survival > HIGH_SURVIVAL && !sizing->rest_bytes)
        try_large(heap);
    else
        begin_trial(heap, sizing->small_bytes);
    if (survival <= HIGH_SURVIVAL) {
        sizing->failures = 0;
        sizing->rest_bytes = 0;
        mdn_sizing_shrink(heap);
    }
}

static void judge_large(struct mdn_precise *heap, double survival)
{
    struct mdn_sizing *sizing = &heap->sizing;
    if (survival > sizing->small_survival * CLEARLY_LESS) {
        sizing->rest_bytes = FIRST_REST * heap->nursery.active_bytes << sizing->failures;
        sizing->failures += sizing->failures < MOST_DOUBLINGS;
        mdn_sizing_shrink(heap);
    } else if (sizing->collections == LARGE_SPELL) {
        sizing->failures = 0;
        begin_trial(heap, sizing->small_bytes);
    }
}

/* Every minor collection reads all the roots. Unless there is more to allocate between two as the
   roots grow, a program that keeps adding them takes quadratic time. True if the size changed. */
static bool follow_roots(struct mdn_precise *heap)
{
    struct mdn_sizing *sizing = &heap->sizing;
    size_t bytes = mdn_min(heap->roots.count * BYTES_PER_ROOT, MOST_BYTES_FOR_ROOTS);
    bytes = mdn_min(mdn_min(bytes, heap->options.limit_bytes / 8), most_bytes_for_target(heap));
    bytes = mdn_max(mdn_align_down(bytes, MDN_PAGE_BYTES), sizing->least_bytes);
    if (bytes < 2 * sizing->small_bytes && bytes > sizing->small_bytes / 4)
        return false;
    if (heap->nursery.kept_bytes) {
        sizing->bypass_bytes =
            mdn_max(sizing->bypass_bytes, mdn_excess(bytes, sizing->small_bytes));
        return false;
    }
    if (!mdn_nursery_replace(heap, bytes))
        return false;
    sizing->small_bytes = bytes;
    begin_trial(heap, bytes);
    return true;
}

void mdn_sizing_adapt(struct mdn_precise *heap, size_t filled_bytes, size_t promoted_bytes)
{
    struct mdn_sizing *sizing = &heap->sizing;
    const struct mdn_nursery *nursery = &heap->nursery;
    /* Pins would have it collected ever more often. Spread that cost over as much as usual. */
    if (nursery->kept_bytes > nursery->active_bytes / 2 && !nursery->starved && !nursery->has_dying)
        sizing->bypass_bytes = 2 * nursery->kept_bytes;
    if (heap->options.nursery_bytes || filled_bytes < nursery->active_bytes / 2 ||
        follow_roots(heap) || nursery->kept_bytes)
        return;

    bool was_resting = sizing->rest_bytes;
    if (was_resting && (double)promoted_bytes > (double)filled_bytes * MOST)
        sizing->bypass_bytes = mdn_min(BYPASS * sizing->small_bytes, sizing->rest_bytes);
    sizing->rest_bytes = mdn_excess(sizing->rest_bytes, filled_bytes + sizing->bypass_bytes);
    sizing->collections++;
    sizing->filled_bytes += filled_bytes;
    sizing->promoted_bytes += promoted_bytes;
    double survival = (double)sizing->promoted_bytes / (double)sizing->filled_bytes;
    if (nursery->active_bytes > sizing->small_bytes) {
        if (sizing->collections >= LARGE_TRIAL || survival > NEARLY_ALL)
            judge_large(heap, survival);
    } else if (sizing->collections >= SMALL_TRIAL ||
               (!was_resting && sizing->small_survival > MOST && survival > MOST)) {
        judge_small(heap, survival);
    }
}
