/* Making and destroying a heap, and counting its spans. */
#include "os/clock.h"
#include "precise/old.h"

#include <errno.h>

#include "heap/purge.h"
#include "os/print.h"
#include "os/settings.h"

#define LEAST_NURSERY_BYTES (32 * MDN_KIB)

enum {
    GENERATIONAL_GROWTH_PERCENT = 64,
    COPYING_GROWTH_PERCENT = 100,
    MOST_GROWTH_PERCENT = 10000
};

struct mdn_span *mdn_precise_add_span(struct mdn_precise *heap, struct mdn_span_request request,
                                      bool forced)
{
    size_t room = forced ? SIZE_MAX : mdn_excess(mdn_limit_bytes(heap), heap->stats.heap_bytes);
    request.owner = heap->owner;
    request.interior = true;
    request.is_urgent = heap->generational && heap->options.pause_target_ns;
    struct mdn_span *span = mdn_span_bytes_for(&request) > room ? NULL : mdn_span_create(&request);
    if (!span) {
        heap->limit.was_hit |= request.tag != MDN_TAG_NURSERY;
        return NULL;
    }
    heap->stats.heap_bytes += mdn_span_bytes(span);
    heap->stats.peak_heap_bytes = mdn_max(heap->stats.peak_heap_bytes, heap->stats.heap_bytes);
    heap->unpurged_peak_bytes = mdn_max(heap->unpurged_peak_bytes, heap->stats.heap_bytes);
    return span;
}

void mdn_precise_drop_span(struct mdn_precise *heap, struct mdn_span *span)
{
    mdn_assert(heap->stats.heap_bytes >= mdn_span_bytes(span));
    mdn_assert((mdn_page_at(span->start)->owner & ~MDN_OWNER_CONDEMNED) == heap->owner);
    heap->stats.heap_bytes -= mdn_span_bytes(span);
    mdn_span_destroy(span);
}

void mdn_precise_require_object(const struct mdn_precise *heap, const void *object,
                                const char *caller)
{
    unsigned tag = mdn_precise_tag_of(heap, (uintptr_t)object);
    if (tag == MDN_TAG_CONDEMNED)
        mdn_fatal("%s: %p has moved; no root held it across a collection", caller, object);
    if (tag == MDN_TAG_NONE)
        mdn_fatal("%s: %p is not an object of this heap", caller, object);
    if (heap->debugging && !mdn_debug_is_object(heap, (uintptr_t)object))
        mdn_fatal("%s: %p is not the start of an object", caller, object);
}

static const char *check_options(const struct midden_precise_options *options)
{
    if (options->mode > MIDDEN_PRECISE_COPYING)
        return "there is no such mode";
    if (options->flags & ~(unsigned)(MIDDEN_PRECISE_DEBUG | MIDDEN_PRECISE_MANUAL_FINALIZERS |
                                     MIDDEN_PRECISE_MANUAL_EVACUATION))
        return "there is no such flag";
    if (options->nursery_bytes &&
        (options->nursery_bytes < LEAST_NURSERY_BYTES || options->nursery_bytes > MDN_GIB))
        return "nursery_bytes is not from 32 KiB to 1 GiB";
    if (options->growth_percent > MOST_GROWTH_PERCENT)
        return "growth_percent is over 10,000";
    return mdn_limit_check(options);
}

static void set_up(struct mdn_precise *heap, struct mdn_span *home,
                   struct midden_precise_options options)
{
    bool copying = options.mode == MIDDEN_PRECISE_COPYING;
    if (!options.limit_bytes)
        options.limit_bytes = SIZE_MAX;
    if (!options.growth_percent)
        options.growth_percent = copying ? COPYING_GROWTH_PERCENT : GENERATIONAL_GROWTH_PERCENT;
    bool debug = (options.flags & MIDDEN_PRECISE_DEBUG) || mdn_settings.precise_debug;
    const struct mdn_table pairs = {.entry_bytes = 2 * MDN_WORD_BYTES};
    *heap = (struct mdn_precise){
        /* A nursery narrows these. */
        .public.exempt_bytes = debug ? 0 : UINTPTR_MAX,
        .public.watched_bytes = UINTPTR_MAX,
        .owner = (uint32_t)mdn_page_number(home->start),
        .generational = !copying && !debug,
        .debugging = debug,
        .options = options,
        .home = home,
        .roots = {.last_ranges = pairs, .other_threads = pairs, .pins = pairs, .young_pins = pairs},
        .finalizers.cancelled = pairs,
        .weak.awaited = pairs,
        .hashes = pairs,
        .debug.known.entry_bytes = MDN_WORD_BYTES,
    };
    mdn_semispace_start(heap);
    mdn_packed_choose_sizes(&heap->old);
    if (debug)
        mdn_stale_start();
}

midden_precise_heap *midden_precise_create(const struct midden_precise_options *given,
                                           size_t given_bytes)
{
    struct midden_precise_options options = {0};
    const char *problem = given && !mdn_copy_sized(&options, sizeof options, given, given_bytes)
                              ? "the options set fields from a later release"
                              : check_options(&options);
    if (problem) {
        mdn_print("cannot create a precise heap: %s", problem);
        errno = EINVAL;
        return NULL;
    }
    mdn_os_clock_use_vdso(); /* two system calls would cost more than a minor collection */
    struct mdn_span_request request = {.tag = MDN_TAG_BOOKKEEPING,
                                       .bytes = sizeof(struct mdn_precise)};
    struct mdn_span *home = mdn_types_start() ? mdn_span_create(&request) : NULL;
    if (home) {
        struct mdn_precise *heap = (struct mdn_precise *)home->start;
        set_up(heap, home, options);
        if (!heap->generational || mdn_sizing_start(heap)) {
            mdn_pace_after_full(heap);
            mdn_stats_add_heap(heap);
            return &heap->public;
        }
        midden_precise_destroy(&heap->public);
    }
    errno = ENOMEM;
    return NULL;
}

static void chain_onto(struct mdn_span **chain, struct mdn_span *first)
{
    for (struct mdn_span *span = first; span; span = span->next)
        mdn_span_chain(chain, span);
}

void midden_precise_destroy(midden_precise_heap *public)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    if (!heap)
        return;
    if (heap->pass != MDN_PASS_NONE || heap->finalizing)
        mdn_fatal("midden_precise_destroy: called from one of the heap's own callbacks");
    mdn_finalize_all(heap);
    mdn_stats_remove_heap(heap);
    if (heap->debugging)
        mdn_stale_end(heap);
    if (heap->marker)
        mdn_mark_destroy_solo(heap->marker);
    struct mdn_array *arrays[] = {
        &heap->nursery.storage,
        &heap->remembered.fields,
        &heap->remembered.slices,
        &heap->remembered.objects,
        &heap->roots.ranges,
        &heap->roots.last_ranges.slots,
        &heap->roots.other_threads.slots,
        &heap->roots.pins.slots,
        &heap->roots.young_pins.slots,
        &heap->finalizers.entries,
        &heap->finalizers.cancelled.slots,
        &heap->weak.awaited.slots,
        &heap->weak.postponed,
        &heap->weak.holders,
        &heap->hashes.slots,
        &heap->debug.known.slots,
    };
    for (size_t i = 0; i < MDN_COUNT(arrays); i++)
        mdn_array_destroy(arrays[i]);

    for (size_t i = 0; i < MDN_COUNT(heap->old.spaces); i++)
        mdn_space_destroy(&heap->old.spaces[i]);
    struct mdn_span *chain = heap->home;
    chain_onto(&chain, heap->nursery.span);
    chain_onto(&chain, heap->semispace.chunks.first);
    chain_onto(&chain, heap->semispace.retained.first);
    chain_onto(&chain, heap->semispace.spares.first);
    chain_onto(&chain, heap->debug.quarantine.first);
    mdn_span_destroy_chain(chain);
    mdn_purge_poll();
}
