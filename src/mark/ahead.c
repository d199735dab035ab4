#include "mark/ahead.h"

#include <string.h>

#include "mark/marker.h"

struct mdn_marker *mdn_mark_ahead_begin(struct mdn_marking *marking, const struct mdn_trace *trace)
{
    mdn_assert(!marking->is_active);
    if (!marking->leader && !(marking->leader = mdn_marker_create(MDN_MARKER_AHEAD)))
        return NULL;
    marking->is_active = true;
    marking->leader->marking = marking;
    marking->leader->trace = trace;
    mdn_regions_begin(marking);
    return marking->leader;
}

bool mdn_mark_ahead_drain(struct mdn_marker *marker, bool (*must_yield)(void))
{
    mdn_assert(marker->role == MDN_MARKER_AHEAD && marker->marking->is_active);
    marker->must_yield = must_yield;
    do {
        mdn_scan_until_empty(marker);
        if (mdn_marker_depth(marker))
            return false;
    } while (mdn_regions_next_pass(marker) && !must_yield());
    return !mdn_marker_depth(marker);
}

bool mdn_mark_ahead_has_overflowed(const struct mdn_marker *marker)
{
    return marker->overflowed;
}

void mdn_mark_ahead_forget(struct mdn_marker *marker,
                           bool (*drops)(struct mdn_range words, void *data), void *data)
{
    struct mdn_work *kept = mdn_marker_bottom(marker);
    for (const struct mdn_work *work = kept; work < marker->top; work++) {
        enum mdn_work_kind kind = mdn_work_kind(*work);
        if ((kind != MDN_WORK_WORDS && kind != MDN_WORK_CUSTOM) ||
            !drops((struct mdn_range){work->start, work->start + mdn_work_bytes(*work)}, data))
            *kept++ = *work;
    }
    marker->top = kept;
}

void mdn_mark_ahead_end(struct mdn_marker *marker, struct mdn_marker *heir)
{
    mdn_assert(marker->role == MDN_MARKER_AHEAD);
    /* Half of the heir's room is left for the roots, which only it sees afresh. */
    for (size_t i = 0;
         heir && i < marker->blacklist_count && heir->blacklist_count < MDN_MOST_BLACKLISTED / 2;
         i++)
        heir->blacklist[heir->blacklist_count++] = marker->blacklist[i];
    if (marker->deferred)
        memset(marker->regions.items, 0, marker->regions.capacity_bytes);
    marker->top = mdn_marker_bottom(marker);
    marker->overflowed = marker->deferring = false;
    marker->deferred = marker->near = marker->blacklist_count = 0;
    marker->excuses = NULL;
    marker->marking->is_active = false;
}

void mdn_mark_words_later(struct mdn_marker *marker, struct mdn_range words)
{
    struct mdn_work work = mdn_work_make(MDN_WORK_WORDS, words.start, words.end - words.start);
    if (marker->role == MDN_MARKER_AHEAD)
        mdn_marker_push(marker, work);
    else
        mdn_marker_push_root(marker, work);
}

/* Bit N says whether cell `group` + N is marked, and lies in [first, end). */
static uint64_t marked_among(const struct mdn_span *span, size_t group, size_t first, size_t end)
{
    uint64_t cells = mdn_span_match_bits(span, group, MDN_CELL_MARKED, MDN_CELL_MARKED);
    if (first > group)
        cells &= UINT64_MAX << (first - group);
    return end - group < MDN_STATE_GROUP ? cells & ~(UINT64_MAX << (end - group)) : cells;
}

uintptr_t mdn_mark_again(struct mdn_marker *marker, const struct mdn_span *span,
                         struct mdn_range range)
{
    unsigned how = marker->trace->actions[span->tag] & MDN_TRACE_HOW;
    size_t bytes = span->cell_bytes, first = (range.start - span->start) / bytes;
    size_t end = mdn_min((range.end - span->start - 1) / bytes + 1, span->cell_count);
    mdn_assert(how >= MDN_TRACE_SCAN && range.start >= span->start && range.start < range.end);
    for (size_t group = mdn_align_down(first, MDN_STATE_GROUP); group < end;
         group += MDN_STATE_GROUP) {
        for (uint64_t cells = marked_among(span, group, first, end); cells;) {
            unsigned bit = mdn_lowest_bit(cells);
            uintptr_t start = mdn_span_cell(span, group + bit);
            if (how == MDN_TRACE_CUSTOM) {
                cells &= cells - 1;
                mdn_marker_call_tracer(marker, start, bytes);
                continue;
            }
            /* The addition carries through the lowest run of bits, and stops just past it. */
            uint64_t past = cells + (UINT64_C(1) << bit);
            uintptr_t stop =
                mdn_span_cell(span, group + (past ? mdn_lowest_bit(past) : MDN_STATE_GROUP));
            cells &= past;
            mdn_mark_words_later(
                marker, (struct mdn_range){mdn_max(start, range.start), mdn_min(stop, range.end)});
        }
    }
    return how == MDN_TRACE_CUSTOM ? mdn_max(mdn_span_cell(span, end), range.end) : range.end;
}

void mdn_mark_clear_span(const struct mdn_span *span)
{
    typedef uint8_t bytes __attribute__((vector_size(16)));
    for (size_t i = 0; i < span->cell_count; i += sizeof(bytes)) {
        bytes *group = (bytes *)(mdn_span_states(span) + i);
        bytes marked = (bytes)((*group & MDN_CELL_MARKED) != 0);
        *group = (*group & ~(marked & MDN_CELL_STATE)) | (marked & MDN_CELL_LIVE);
    }
}
