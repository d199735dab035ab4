/* The collector's spans, and the lazy sweep.

   A collection leaves its marks where they are. The threads that need spans afterwards sweep a few
   for each one that they take, and more while that finds them no room, so the sweep is over early
   in the next interval. Only then is the live size known, and the next collection paced.

   Invariants:
   - A span is unswept if its `last_sweep` is not the current one. Its marked cells are then in use,
     and the others dead. It is neither offered nor claimed.
   - A thread with no lock changes only a cell that is live and unmarked, or a large block's flags.
     So it leaves an unswept span's cells to the sweep, which writes many states at once.
   - The sweep is finished before anything is marked again.
   - `free_count` is exact in a swept span that is not claimed, but for the cells that a cycle's
     marker has revived as they were freed. */
#include "gc/space.h"

#include <string.h>

#include "gc/written.h"
#include "heap/purge.h"
#include "heap/space.h"
#include "os/memory.h"

/* A block this large avoids blacklisted addresses, since a false pointer is likely to hit it. */
#define LEAST_BLACKLISTING_BYTES (256 * MDN_KIB)

/* Up to here a zeroed block is assumed to be filled by the program, and so may have huge pages. */
#define MOST_DENSE_BYTES (64 * MDN_MIB)

/* One for each kind. Too large for our globals, which every collection searches. */
static struct mdn_space *spaces;

/* For each page that is taken; and the most, while sweeping finds no room. */
enum { SPANS_SWEPT_PER_PAGE = 8, MOST_SPANS_SWEPT_PER_PAGE = 128 };

static struct {
    unsigned kind; /* those before it are done */
    size_t live_bytes, scanned_bytes, solid_bytes;
} sweep;

static unsigned pins;

/* Cells that are not zeroed may be left almost untouched, if they are larger than a page. */
static bool is_dense(unsigned kind, unsigned size_class, unsigned least_pages)
{
    return least_pages > 1 &&
           (mdn_gc.kinds[kind].zeroed || mdn_class_bytes(size_class) <= mdn_os_page_bytes());
}

static struct mdn_space *space_of(const struct mdn_span *span)
{
    mdn_assert(mdn_world_is_locked_by_me() && mdn_gc_owns(span));
    return &spaces[mdn_gc_kind_of(span)];
}

static void set_heap_bytes(size_t bytes)
{
    struct midden_gc_stats *totals = &mdn_gc.usage.totals;
    totals->heap_bytes = bytes;
    if (bytes <= totals->peak_heap_bytes)
        return;
    totals->peak_heap_bytes = bytes;
    if (mdn_gc.hooks->heap_resized)
        mdn_gc.hooks->heap_resized(bytes);
}

/* Dirty pages that fit no request still count against a limit. */
static void purge_near_ceiling(void)
{
    size_t dirty_bytes = mdn_heap_usage().dirty_bytes;
    size_t over = mdn_excess(mdn_gc.usage.totals.heap_bytes + dirty_bytes, mdn_gc.ceiling_bytes);
    if (mdn_gc.ceiling_bytes && mdn_min(over, dirty_bytes) >= 2 * MDN_MIB)
        mdn_purge_now();
}

static struct mdn_span *create(unsigned kind, struct mdn_span_request request)
{
    size_t limit = mdn_gc.tuning.heap_limit_bytes ? mdn_gc.tuning.heap_limit_bytes : SIZE_MAX;
    size_t room = mdn_excess(limit, mdn_gc.usage.totals.heap_bytes);
    if (mdn_span_bytes_for(&request) > room ||
        (!spaces && !(spaces = mdn_os_map(MIDDEN_KIND_LIMIT * sizeof *spaces))))
        return NULL;
    request.tag = (uint8_t)(MDN_TAG_GC + kind);
    request.is_urgent = mdn_gc.tuning.pause_ns; /* see reserve.h */
    struct mdn_span *span = mdn_span_create(&request);
    if (span) {
        mdn_store(&mdn_span_collected(span)->last_sweep, (uint8_t)mdn_gc.sweeps);
        mdn_space_add(space_of(span), span);
        set_heap_bytes(mdn_gc.usage.totals.heap_bytes + mdn_span_bytes(span));
        purge_near_ceiling();
    }
    return span;
}

static void destroy(struct mdn_span *span)
{
    mdn_space_remove(space_of(span), span);
    set_heap_bytes(mdn_gc.usage.totals.heap_bytes - mdn_span_bytes(span));
    mdn_span_destroy(span);
    mdn_store(&mdn_gc.has_freed_pages, true);
}

/* For a span that is not claimed, and has gained free cells. */
static void offer_or_destroy(struct mdn_span *span)
{
    mdn_assert(span->free_count <= span->cell_count);
    if (span->free_count == span->cell_count && !pins)
        destroy(span);
    else if (!mdn_space_is_offered(space_of(span), span))
        mdn_space_offer(space_of(span), span, MDN_OFFER_FIRST);
}

void mdn_gc_space_pin_spans(bool pinned)
{
    mdn_assert_world_locked();
    pins = pinned ? pins + 1 : pins - 1;
}

void mdn_gc_space_poll_purger(void)
{
    if (!mdn_load(&mdn_gc.has_freed_pages))
        return;
    mdn_store(&mdn_gc.has_freed_pages, false);
    mdn_purge_poll_with_limits();
}

size_t mdn_gc_space_offered_bytes(unsigned kind, unsigned size_class)
{
    mdn_assert_world_locked();
    const struct mdn_span *span = spaces ? mdn_space_first_offer(&spaces[kind], size_class) : NULL;
    return span ? span->free_count * span->cell_bytes : 0;
}

struct mdn_span *mdn_gc_space_claim(unsigned kind, unsigned size_class, unsigned least_pages)
{
    mdn_assert_world_locked();
    mdn_assert(kind < mdn_gc.kind_count && size_class != MDN_CLASS_LARGE);
    struct mdn_span *span = spaces ? mdn_space_accept(&spaces[kind], size_class) : NULL;
    if (!span)
        span =
            create(kind, (struct mdn_span_request){.dense = is_dense(kind, size_class, least_pages),
                                                   .size_class = size_class,
                                                   .least_pages = least_pages});
    if (span) {
        if (mdn_gc_is_slow(MDN_GC_SLOW_TRACKED))
            mdn_gc_written_expect(span);
        /* While claimed it counts only the frees that the owner's search may have passed. */
        span->free_count = 0;
        mdn_span_collected(span)->is_claimed = true;
        mdn_gc.spans_taken_since = true;
    }
    return span;
}

void mdn_gc_space_unclaim(struct mdn_span *span, bool has_free_cells)
{
    mdn_assert(mdn_span_collected(span)->is_claimed);
    mdn_span_collected(span)->is_claimed = false;
    if (!has_free_cells && !span->free_count)
        return;
    span->free_count = 0;
    for (size_t first = 0; first < span->cell_count; first += MDN_STATE_GROUP)
        span->free_count +=
            (uint32_t)__builtin_popcountll(mdn_span_match(span, first, MDN_CELL_FREE));
    if (span->free_count)
        offer_or_destroy(span);
}

struct mdn_span *mdn_gc_space_add_large(unsigned kind, size_t bytes, size_t alignment)
{
    struct mdn_span *span =
        create(kind, (struct mdn_span_request){
                         .dense = mdn_gc.kinds[kind].zeroed && bytes <= MOST_DENSE_BYTES,
                         .bytes = bytes,
                         .alignment = alignment,
                         .interior = true,
                         .avoid = bytes >= LEAST_BLACKLISTING_BYTES && mdn_gc.blacklist.count
                                      ? &mdn_gc.blacklist
                                      : NULL,
                     });
    if (span) {
        if (mdn_gc_is_slow(MDN_GC_SLOW_TRACKED))
            mdn_gc_written_expect(span);
        mdn_gc_space_account(span->cell_bytes, 0);
        mdn_gc.spans_taken_since = true;
        mdn_gc.largest_block_bytes = mdn_max(mdn_gc.largest_block_bytes, bytes);
    }
    return span;
}

void mdn_gc_space_free(struct mdn_cell first, size_t count)
{
    struct mdn_span *span = first.span;
    mdn_assert(!(*first.state & MDN_GC_WATCHED) && !mdn_gc_is_marking());
    mdn_assert(first.state + count <= mdn_span_states(span) + span->cell_count);
    /* It did survive the collection, and its caller counts it as freed since. */
    if (mdn_gc_is_unswept(span))
        sweep.live_bytes += count * span->cell_bytes;
    if (span->size_class == MDN_CLASS_LARGE) {
        destroy(span);
        return;
    }
    /* Without their marks, the sweep will free them. */
    if (mdn_gc_is_unswept(span)) {
        for (size_t i = 0; i < count; i++)
            mdn_cell_change(&first.state[i], MDN_CELL_MARKED, MDN_CELL_LIVE);
        return;
    }
    /* The span's owner may be looking for free cells with no lock. */
    enum mdn_cell_state from = *first.state & MDN_CELL_IN_USE ? MDN_CELL_LIVE : MDN_CELL_RESERVED;
    for (size_t i = 0; i < count; i++)
        mdn_cell_publish(&first.state[i], from, MDN_CELL_FREE);
    span->free_count += (uint32_t)count;
    if (!mdn_span_collected(span)->is_claimed)
        offer_or_destroy(span);
}

void mdn_gc_space_account(size_t allocated_bytes, size_t freed_bytes)
{
    mdn_assert_world_locked();
    mdn_gc.usage.totals.allocated_bytes += allocated_bytes;
    mdn_gc.usage.allocated_since_bytes += allocated_bytes;
    mdn_gc.usage.freed_since_bytes += freed_bytes;
}

struct mdn_span *mdn_gc_space_first(unsigned kind)
{
    mdn_assert_world_locked();
    return spaces ? spaces[kind].all.first : NULL;
}

static void poison_dead_cells(const struct mdn_span *span)
{
    for (size_t i = 0; i < span->cell_count; i++)
        if (mdn_span_states(span)[i] & MDN_CELL_LIVE)
            memset((void *)mdn_span_cell(span, i), MDN_GC_POISON,
                   mdn_min(span->cell_bytes, MDN_MIB));
}

/* To fill a few holes among old blocks would cost a fault for each page, split its huge page, and
   have them all scanned again. Where memory is short, that is the lesser evil. */
static bool spares_old_spans(void)
{
    return mdn_gc_is_slow(MDN_GC_SLOW_TRACKED) && !mdn_gc.collection.must_be_thorough &&
           (!mdn_gc.ceiling_bytes || mdn_gc.usage.totals.heap_bytes < mdn_gc.ceiling_bytes / 2);
}

static enum mdn_swept sweep_span(struct mdn_span *span, void *unused)
{
    enum { MOST_FULL_SWEEPS = 127 };
    (void)unused;
    mdn_assert(mdn_gc_is_unswept(span));
    struct mdn_collected_span *collected = mdn_span_collected(span);
    const struct midden_host_kind *kind = &mdn_gc.kinds[mdn_gc_kind_of(span)];
    if (mdn_gc_is_slow(MDN_GC_SLOW_STRESS))
        poison_dead_cells(span);
    /* The number first: see mdn_gc_state_if_unswept. */
    mdn_store(&collected->last_sweep, (uint8_t)mdn_gc.sweeps);
    __atomic_thread_fence(__ATOMIC_RELEASE);
    /* Neighbours tend to be alike. */
    for (size_t at = 0; span->previous && at < span->cell_count; at += MDN_CACHE_LINE_BYTES)
        __builtin_prefetch(mdn_span_states(span->previous) + at, 1);
    bool keeps_marks = mdn_gc.has_early_marks;
    size_t live = !span->size_class ? mdn_cell_sweep_shared(mdn_span_states(span), keeps_marks)
                  : keeps_marks     ? mdn_span_sweep_keeping_marks(span)
                                    : mdn_span_sweep(span);
    enum mdn_swept verdict = mdn_span_verdict(span, live);
    span->free_count = (uint32_t)(span->cell_count - live);
    size_t full_sweeps =
        span->size_class && verdict == MDN_SWEPT_FULL ? collected->full_sweeps + 1U : 0;
    collected->full_sweeps = mdn_min(full_sweeps, MOST_FULL_SWEEPS) & MOST_FULL_SWEEPS;
    if (verdict == MDN_SWEPT_ROOMY && !mdn_gc_written_is_worth_filling(span, span->free_count) &&
        spares_old_spans())
        verdict = MDN_SWEPT_FULL;
    collected->is_claimed = false;
    sweep.live_bytes += live * span->cell_bytes;
    sweep.scanned_bytes += kind->scanned || kind->tracer ? live * span->cell_bytes : 0;
    sweep.solid_bytes += kind->scanned && mdn_gc_is_solid(span) ? mdn_span_bytes(span) : 0;
    return verdict;
}

/* Until the sweep is over, all that was in use counts as live. */
void mdn_gc_space_begin_sweep(void)
{
    mdn_gc_assert_phase(MDN_GC_SWEEPING);
    mdn_assert(!mdn_gc.is_sweeping);
    struct midden_host_usage *usage = &mdn_gc.usage;
    usage->totals.live_bytes = mdn_excess(usage->totals.live_bytes + usage->allocated_since_bytes,
                                          usage->freed_since_bytes);
    usage->allocated_since_bytes = usage->freed_since_bytes = usage->last_reclaimed_bytes = 0;
    for (unsigned kind = 0; spaces && kind < mdn_gc.kind_count; kind++)
        mdn_space_begin_sweep(&spaces[kind]);
    memset(&sweep, 0, sizeof sweep);
    mdn_store(&mdn_gc.sweeps, mdn_gc.sweeps + 1);
    mdn_store(&mdn_gc.is_sweeping, true);
    mdn_gc.spans_taken_since = false;
}

static void end_sweep(void)
{
    struct midden_host_usage *usage = &mdn_gc.usage;
    usage->last_reclaimed_bytes = mdn_excess(usage->totals.live_bytes, sweep.live_bytes);
    usage->totals.reclaimed_bytes += usage->last_reclaimed_bytes;
    usage->totals.live_bytes = sweep.live_bytes;
    mdn_store(&usage->live_scanned_bytes, sweep.scanned_bytes);
    mdn_gc.solid_bytes = sweep.solid_bytes;
    mdn_gc_pace_after_sweep();
    mdn_store(&mdn_gc.is_sweeping, false);
}

/* Counts what is left of `most_spans`. */
static size_t sweep_kind(unsigned kind, size_t most_spans, struct mdn_span **emptied)
{
    struct mdn_space *space = &spaces[kind];
    size_t bytes = space->bytes;
    most_spans -= mdn_space_sweep_some(space, most_spans, sweep_span, NULL, emptied);
    mdn_gc.usage.totals.heap_bytes -= bytes - space->bytes;
    return most_spans;
}

/* The kind that is wanted comes first. */
static void sweep_some(unsigned wanted_kind, size_t most_spans)
{
    mdn_assert_world_locked();
    struct mdn_span *emptied = NULL;
    if (spaces)
        most_spans = sweep_kind(wanted_kind, most_spans, &emptied);
    for (; spaces && most_spans && sweep.kind < mdn_gc.kind_count; sweep.kind += most_spans != 0)
        most_spans = sweep_kind(sweep.kind, most_spans, &emptied);
    if (emptied)
        mdn_store(&mdn_gc.has_freed_pages, true);
    mdn_span_destroy_chain(emptied);
    if (most_spans)
        end_sweep();
}

static bool has_room(unsigned kind, unsigned size_class, size_t bytes)
{
    /* Free pages may not lie together, so there must be some to spare. */
    return mdn_space_first_offer(&spaces[kind], size_class) ||
           mdn_heap_usage().dirty_bytes >= 4 * bytes;
}

void mdn_gc_space_sweep_for(unsigned kind, unsigned size_class, size_t bytes)
{
    size_t pages = bytes / MDN_PAGE_BYTES + 1;
    for (size_t per_page = 0; mdn_gc.is_sweeping && per_page < MOST_SPANS_SWEPT_PER_PAGE;
         per_page += SPANS_SWEPT_PER_PAGE) {
        if (per_page && has_room(kind, size_class, bytes))
            return;
        sweep_some(kind, pages * SPANS_SWEPT_PER_PAGE);
    }
}

void mdn_gc_space_finish_sweep(void)
{
    if (mdn_gc.is_sweeping)
        sweep_some(0, SIZE_MAX);
}

static const char *verify_span(const struct mdn_span *span, void *space)
{
    if (!mdn_gc_owns(span) || space_of(span) != space)
        return "collector: a span is in the wrong space";
    bool is_unswept = mdn_gc_is_unswept(span), is_claimed = mdn_span_collected(span)->is_claimed;
    if (is_unswept && !mdn_gc.is_sweeping)
        return "collector: a span was left unswept";
    if (!is_unswept && is_claimed && mdn_space_is_offered(space, span))
        return "collector: a thread's span is offered to others";
    if (span->published_pages != span->pages)
        return "collector: a span cannot be found from inside";
    size_t free_count = 0;
    for (size_t i = 0; i < span->cell_count; i++) {
        unsigned state = mdn_span_states(span)[i], plain = state & ~(unsigned)MDN_GC_LASTING_FLAGS;
        if (state != MDN_CELL_FREE && state != MDN_CELL_RESERVED && plain != MDN_CELL_LIVE &&
            !((is_unswept || mdn_gc.has_early_marks) && plain == MDN_CELL_MARKED) &&
            !(mdn_gc.has_early_marks && plain == MDN_CELL_DEFERRED))
            return "collector: a cell is in no known state";
        free_count += state == MDN_CELL_FREE;
    }
    /* A marker beside the program may have marked a cell that was just freed. */
    if (!is_unswept && !is_claimed && free_count != span->free_count &&
        !(mdn_gc.collection.has_raced && free_count < span->free_count))
        return "collector: a span's free cells are miscounted";
    return NULL;
}

const char *mdn_gc_space_verify(void)
{
    size_t bytes = 0;
    for (unsigned kind = 0; spaces && kind < mdn_gc.kind_count; kind++) {
        const char *broken = mdn_space_verify(&spaces[kind], verify_span, &spaces[kind]);
        if (broken)
            return broken;
        bytes += spaces[kind].bytes;
    }
    return bytes == mdn_gc.usage.totals.heap_bytes ? NULL
                                                   : "collector: the heap's size is miscounted";
}
