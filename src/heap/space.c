#include "heap/space.h"

#include <string.h>

void mdn_space_add(struct mdn_space *space, struct mdn_span *span)
{
    mdn_assert(!span->earlier_offer && !span->later_offer);
    mdn_span_list_append(&space->all, span);
    space->bytes += mdn_span_bytes(span);
}

void mdn_space_remove(struct mdn_space *space, struct mdn_span *span)
{
    mdn_assert((span->previous ? span->previous->next : space->all.first) == span);
    if (mdn_space_is_offered(space, span))
        mdn_space_withdraw(space, span);
    if (space->unswept == span)
        space->unswept = span->previous;
    mdn_span_list_remove(&space->all, span);
    space->bytes -= mdn_span_bytes(span);
}

void mdn_space_destroy(struct mdn_space *space)
{
    for (struct mdn_span *span = space->all.first; span; span = span->next)
        span->link = span->next;
    mdn_span_destroy_chain(space->all.first);
    *space = (struct mdn_space){0};
}

struct mdn_span *mdn_space_accept(struct mdn_space *space, unsigned size_class)
{
    struct mdn_span *span = mdn_space_first_offer(space, size_class);
    if (span) {
        mdn_space_withdraw(space, span);
        span->cursor = 0;
    }
    return span;
}

/* The first cell from this one on that is free, or that is not; at most the span's count. */
static size_t find_cell(const struct mdn_span *span, size_t from, bool free)
{
    for (; from < span->cell_count; from = mdn_align_up(from + 1, MDN_STATE_GROUP)) {
        uint64_t bits = mdn_span_match(span, mdn_align_down(from, MDN_STATE_GROUP), MDN_CELL_FREE);
        bits = (free ? bits : ~bits) >> from % MDN_STATE_GROUP;
        if (bits)
            return from + mdn_lowest_bit(bits);
    }
    return span->cell_count;
}

struct mdn_range mdn_span_next_free_run(struct mdn_span *span)
{
    size_t first = find_cell(span, span->cursor, true);
    span->cursor = (uint32_t)find_cell(span, first, false);
    return (struct mdn_range){mdn_span_cell(span, first), mdn_span_cell(span, span->cursor)};
}

/* An unswept span keeps the links of its old offer, which mean nothing. */
void mdn_space_begin_sweep(struct mdn_space *space)
{
    mdn_assert(!space->unswept);
    if ((space->unswept = space->all.last))
        memset(space->offers, 0, sizeof space->offers);
}

/* The newest spans are the likeliest to be in the cache still, and to hold garbage. */
size_t mdn_space_sweep_some(struct mdn_space *space, size_t most_spans,
                            mdn_span_sweeper *sweep_span, void *data, struct mdn_span **emptied)
{
    size_t count = 0;
    for (; space->unswept && count < most_spans; count++) {
        struct mdn_span *span = space->unswept;
        space->unswept = span->previous;
        __builtin_prefetch(span->previous);
        span->earlier_offer = span->later_offer = 0;
        enum mdn_swept verdict = sweep_span(span, data);
        if (verdict == MDN_SWEPT_ROOMY)
            mdn_space_offer(space, span, MDN_OFFER_FIRST);
        if (verdict == MDN_SWEPT_EMPTY) {
            mdn_space_remove(space, span);
            mdn_span_chain(emptied, span);
        }
    }
    return count;
}

void mdn_space_sweep(struct mdn_space *space, mdn_span_sweeper *sweep_span, void *data,
                     struct mdn_span **emptied)
{
    mdn_space_begin_sweep(space);
    mdn_space_sweep_some(space, SIZE_MAX, sweep_span, data, emptied);
}

static const char *verify_offers(const struct mdn_space *space, size_t offered)
{
    for (unsigned size_class = 0; size_class < MDN_CLASS_COUNT; size_class++) {
        uint32_t earlier = 0;
        for (const struct mdn_span *span = mdn_space_first_offer(space, size_class); span;
             span = mdn_offered_span(span->later_offer)) {
            if (span->size_class != size_class || !offered--)
                return "space: a span is offered that should not be";
            if (span->earlier_offer != earlier)
                return "space: its offers' links disagree";
            earlier = mdn_meta_handle(span);
        }
        if (space->offers[size_class].last != earlier)
            return "space: a queue of offers ends in the wrong place";
    }
    return offered ? "space: an offer is lost" : NULL;
}

const char *mdn_space_verify(const struct mdn_space *space,
                             const char *(*verify_span)(const struct mdn_span *span, void *data),
                             void *data)
{
    size_t bytes = 0, offered = 0;
    bool is_swept = !space->unswept;
    for (const struct mdn_span *span = space->all.first; span; span = span->next) {
        if (mdn_page_span(mdn_page_at(span->start)) != span)
            return "space: has a span that the map does not";
        if ((span->next ? span->next->previous : space->all.last) != span)
            return "space: its spans' links disagree";
        const char *fault = verify_span(span, data);
        if (fault)
            return fault;
        bytes += mdn_span_bytes(span);
        offered += is_swept && mdn_space_is_offered(space, span);
        is_swept |= span == space->unswept;
    }
    if (!is_swept)
        return "space: its sweep is at a span that it does not have";
    return bytes == space->bytes ? verify_offers(space, offered) : "space: its size is miscounted";
}
