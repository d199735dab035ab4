/* When to collect and how much, and the steps that all collections share. */
#include "os/clock.h"
#include "precise/precise.h"

#include <errno.h>
#include <string.h>

#include "heap/purge.h"
#include "os/print.h"

#define LEAST_ALLOWANCE_BYTES (256 * MDN_KIB)

/* A full collection costs about what lives, so growing by a fixed share of that between two keeps
   the cost of each byte constant. */
void mdn_precise_pace(struct mdn_precise *heap)
{
    size_t least_bytes = mdn_max(LEAST_ALLOWANCE_BYTES, heap->options.nursery_bytes);
    heap->stats.live_bytes =
        heap->old.live_bytes + heap->semispace.live_bytes + heap->nursery.kept_bytes;
    heap->allowance_bytes =
        mdn_max(heap->stats.live_bytes / 100 * heap->options.growth_percent, least_bytes);
}

bool mdn_precise_full_is_due(const struct mdn_precise *heap, size_t more_bytes)
{
    /* One object larger than the allowance is no reason to collect what was just collected. */
    size_t grown = heap->old.fresh_bytes + heap->semispace.used_bytes - heap->semispace.live_bytes;
    /* A nursery that has grown takes its room from the allowance, and so raises no peak. */
    size_t lent_bytes =
        heap->nursery.range.end - heap->nursery.range.start - heap->sizing.small_bytes;
    return grown + mdn_min(more_bytes, 3 * grown) +
               mdn_min(lent_bytes, heap->allowance_bytes / 2) >=
           heap->allowance_bytes;
}

uintptr_t mdn_precise_move(struct mdn_precise *heap, uintptr_t object, uintptr_t room)
{
    uint64_t header = *mdn_header(object);
    size_t bytes = mdn_header_bytes(header);
    mdn_assert((header & (MDN_OBJECT_IN_PLACE | MDN_OBJECT_KEPT)) == MDN_OBJECT_IN_PLACE);
    mdn_assert(!mdn_table_find(&heap->pins, object));
    memcpy((void *)room, mdn_header(object), bytes);
    if (mdn_unlikely(header & MDN_OBJECT_HASHED)) {
        *(uint64_t *)(room + bytes) = mdn_hash_recall(heap, object);
        *(uint64_t *)room = header ^ (MDN_OBJECT_HASHED | MDN_OBJECT_HASH_STORED);
    }
    return *mdn_header(object) = room + MDN_WORD_BYTES;
}

void mdn_precise_trace(struct mdn_precise *heap, const struct mdn_tracing *tracing)
{
    mdn_assert(heap->collecting && heap->room.start == heap->room.end);
    mdn_precise_visit_roots(heap, tracing->visit);
    mdn_finalize_visit_due(heap, tracing->visit);
    mdn_weak_resolve(heap, tracing);
    mdn_finalize_sort(heap, tracing);
    mdn_weak_resolve(heap, tracing);
    mdn_hash_prune(heap);
}

/* Returns whether it was a full one. */
static bool collect_generations(struct mdn_precise *heap, enum mdn_effort effort)
{
    uint64_t copied_before = heap->stats.copied_bytes;
    size_t filled_bytes = heap->public.next - heap->nursery.range.start;
    mdn_minor_collect(heap);
    bool full =
        effort != MDN_COLLECT_AS_DUE || heap->nursery.starved || mdn_precise_full_is_due(heap, 0);
    if (full) {
        mdn_major_collect(heap);
        if (heap->nursery.starved)
            mdn_minor_collect(heap);
    }
    if (effort == MDN_COLLECT_AND_SHRINK)
        mdn_sizing_shrink(heap);
    else
        mdn_sizing_adapt(heap, filled_bytes, heap->stats.copied_bytes - copied_before);
    mdn_nursery_rewind(heap);
    return full;
}

bool mdn_precise_collect(struct mdn_precise *heap, enum mdn_effort effort)
{
    static const struct mdn_trace trace = {
        .actions = {[MDN_TAG_OLD] = MDN_TRACE_CUSTOM, [MDN_TAG_OLD_LEAF] = MDN_TRACE_LEAF}};
    mdn_assert(!heap->collecting);
    uint64_t start_ns = mdn_os_now_ns();
    if (!heap->marker)
        heap->marker = mdn_mark_create_solo(&trace);
    if (!heap->marker)
        return false;
    mdn_precise_close_room(heap);
    if (!heap->generational && !mdn_semispace_prepare(heap))
        return false;

    heap->collecting = true;
    bool full = true;
    if (heap->generational)
        full = collect_generations(heap, effort);
    else
        mdn_semispace_collect(heap, effort == MDN_COLLECT_AND_SHRINK);
    if (full) {
        mdn_assert(!mdn_precise_verify(heap));
        mdn_precise_pace(heap);
        mdn_purge_poll();
    }
    uint64_t pause_ns = mdn_os_now_ns() - start_ns;
    ++*(full ? &heap->stats.full_collections : &heap->stats.minor_collections);
    heap->stats.total_pause_ns += pause_ns;
    heap->stats.longest_pause_ns = mdn_max(heap->stats.longest_pause_ns, pause_ns);
    if (heap->options.collected)
        heap->options.collected(heap->options.data,
                                full ? MIDDEN_PRECISE_FULL : MIDDEN_PRECISE_MINOR, pause_ns);
    heap->collecting = false;
    return true;
}

int midden_precise_collect(midden_precise_heap *public, unsigned extent)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    if (heap->collecting)
        mdn_fatal("midden_precise_collect: called during a collection, from a callback");
    if (!mdn_precise_collect(heap, extent == MIDDEN_PRECISE_MINOR ? MDN_COLLECT_AS_DUE
                                                                  : MDN_COLLECT_AND_SHRINK)) {
        errno = ENOMEM;
        return -1;
    }
    mdn_finalize_poll(heap);
    return 0;
}
