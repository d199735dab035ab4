#include "gc/space.h"

#include <string.h>

#include "heap/purge.h"
#include "heap/space.h"
#include "os/memory.h"

/* A block this large avoids blacklisted addresses, since a false pointer is likely to hit it. */
#define LEAST_BLACKLISTING_BYTES (256 * MDN_KIB)

/* Up to here a zeroed block is assumed to be filled by the program, and so may have huge pages. */
#define MOST_DENSE_BYTES (64 * MDN_MIB)

/* One for each kind. Too large for our globals, which every collection searches. */
static struct mdn_space *spaces;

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
    struct mdn_span *span = mdn_span_create(&request);
    if (span) {
        mdn_space_add(space_of(span), span);
        set_heap_bytes(mdn_gc.usage.totals.heap_bytes + mdn_span_bytes(span));
        purge_near_ceiling();
    }
    return span;
}

struct mdn_span *mdn_gc_space_claim(unsigned kind, unsigned size_class, unsigned least_pages)
{
    mdn_assert_world_locked();
    mdn_assert(kind < mdn_gc.kind_count && size_class != MDN_CLASS_LARGE);
    struct mdn_span *span = spaces ? mdn_space_accept(&spaces[kind], size_class) : NULL;
    if (!span)
        span = create(kind, (struct mdn_span_request){.dense = least_pages > 1,
                                                      .size_class = size_class,
                                                      .least_pages = least_pages});
    if (span) {
        /* From here on it counts only remote frees: those that the owner's search may have passed.
         */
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
    if (has_free_cells || span->free_count)
        mdn_space_offer(space_of(span), span, MDN_OFFER_FIRST);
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
        mdn_gc_space_account(span->cell_bytes, 0);
        mdn_gc.spans_taken_since = true;
        mdn_gc.largest_block_bytes = mdn_max(mdn_gc.largest_block_bytes, bytes);
    }
    return span;
}

void mdn_gc_space_free(struct mdn_cell first, size_t count)
{
    struct mdn_span *span = first.span;
    mdn_assert(!(*first.state & (MDN_CELL_MARKED | MDN_GC_WATCHED)));
    mdn_assert(first.state + count <= mdn_span_states(span) + span->cell_count);
    if (span->size_class == MDN_CLASS_LARGE) {
        mdn_space_remove(space_of(span), span);
        set_heap_bytes(mdn_gc.usage.totals.heap_bytes - mdn_span_bytes(span));
        mdn_span_destroy(span);
        return;
    }
    /* The span's owner may be looking for free cells with no lock. */
    enum mdn_cell_state from = *first.state & MDN_CELL_STATE;
    for (size_t i = 0; i < count; i++)
        mdn_cell_publish(&first.state[i], from, MDN_CELL_FREE);
    span->free_count += (uint32_t)count;
    if (!mdn_span_collected(span)->is_claimed && !mdn_space_is_offered(space_of(span), span))
        mdn_space_offer(space_of(span), span, MDN_OFFER_FIRST);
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

static enum mdn_swept sweep_span(struct mdn_span *span, void *live_bytes)
{
    if (mdn_gc_is_slow(MDN_GC_SLOW_STRESS))
        poison_dead_cells(span);
    size_t live = mdn_span_sweep(span);
    enum mdn_swept verdict = mdn_span_verdict(span, live);
    *(size_t *)live_bytes += live * span->cell_bytes;
    span->free_count = (uint32_t)(span->cell_count - live);
    size_t full_sweeps = span->size_class && verdict == MDN_SWEPT_FULL
                             ? mdn_span_collected(span)->full_sweeps + 1U
                             : 0;
    *mdn_span_collected(span) =
        (struct mdn_collected_span){.full_sweeps = (uint8_t)mdn_min(full_sweeps, UINT8_MAX)};
    if (mdn_gc_is_solid(span) && mdn_gc.kinds[mdn_gc_kind_of(span)].scanned)
        mdn_gc.solid_bytes += mdn_span_bytes(span);
    return verdict;
}

void mdn_gc_space_sweep(void)
{
    mdn_gc_assert_phase(MDN_GC_SWEEPING);
    struct midden_host_usage *usage = &mdn_gc.usage;
    struct mdn_span *emptied = NULL;
    size_t heap_bytes = 0, live_bytes = 0, scanned_bytes = 0;
    mdn_gc.solid_bytes = 0;
    for (unsigned kind = 0; spaces && kind < mdn_gc.kind_count; kind++) {
        size_t bytes = 0;
        mdn_space_sweep(&spaces[kind], sweep_span, &bytes, &emptied);
        heap_bytes += spaces[kind].bytes;
        live_bytes += bytes;
        scanned_bytes += mdn_gc.kinds[kind].scanned || mdn_gc.kinds[kind].tracer ? bytes : 0;
    }
    mdn_span_destroy_chain(emptied);
    set_heap_bytes(heap_bytes);
    size_t before = mdn_excess(usage->totals.live_bytes + usage->allocated_since_bytes,
                               usage->freed_since_bytes);
    usage->last_reclaimed_bytes = mdn_excess(before, live_bytes);
    usage->totals.reclaimed_bytes += usage->last_reclaimed_bytes;
    usage->totals.live_bytes = live_bytes;
    usage->live_scanned_bytes = scanned_bytes;
    usage->allocated_since_bytes = usage->freed_since_bytes = 0;
    mdn_gc.spans_taken_since = false;
}

static const char *verify_span(const struct mdn_span *span, void *space)
{
    if (!mdn_gc_owns(span) || space_of(span) != space)
        return "collector: a span is in the wrong space";
    if (mdn_span_collected(span)->is_claimed && mdn_space_is_offered(space, span))
        return "collector: a thread's span is offered to others";
    if (span->published_pages != span->pages)
        return "collector: a span cannot be found from inside";
    for (size_t i = 0; i < span->cell_count; i++) {
        unsigned state = mdn_span_states(span)[i];
        if (state != MDN_CELL_FREE && state != MDN_CELL_RESERVED &&
            (state & ~(unsigned)MDN_GC_LASTING_FLAGS) != MDN_CELL_LIVE)
            return "collector: a cell is in no known state";
    }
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
