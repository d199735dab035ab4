/* The plain marker that the fast one is checked against: one thread, one word at a time, real
   division, no prefetching. It starts from a log of the roots that the fast one was given,
   because hosts' hooks may be called only once, and keeps its marks in a flag of its own. */
#include "heap/heap.h"
#include "mark/marker.h"
#include "os/cpu.h"

struct guess {
    uintptr_t word;
    bool allow_interior;
};

bool mdn_audit_take(struct mdn_marker *marker, struct mdn_range range, bool allow_interior)
{
    struct mdn_audit *audit = marker->audit;
    bool is_auditor = marker->role == MDN_MARKER_AUDITOR;
    if (marker->in_tracer && !is_auditor)
        return false;
    for (uintptr_t at = range.start; at < range.end; at += sizeof(uintptr_t)) {
        struct guess guess = {mdn_load((uintptr_t *)at), allow_interior};
        if (mdn_page_find(guess.word))
            audit->is_inconclusive |= !mdn_array_push(&audit->guesses, &guess, sizeof guess);
    }
    return is_auditor;
}

void mdn_audit_note_mark(struct mdn_audit *audit, struct mdn_cell cell, bool marked)
{
    if (marked)
        mdn_cell_set_flags(cell.state, MDN_GC_AUDITED, true);
    else
        audit->is_inconclusive = true;
}

static void follow(struct mdn_marker *marker, struct guess guess)
{
    const struct mdn_page *page = mdn_page_at(guess.word);
    unsigned action = marker->trace->actions[page->tag];
    if (!action)
        return;
    const struct mdn_span *span = mdn_page_span(page);
    size_t index = (guess.word - span->start) / span->cell_bytes;
    size_t offset = (guess.word - span->start) % span->cell_bytes;
    uint8_t *state = mdn_span_states(span) + index;
    if (index >= span->cell_count || !(*state & MDN_CELL_IN_USE) || (*state & MDN_GC_AUDITED))
        return;
    if ((action & MDN_TRACE_EXACT) && !guess.allow_interior &&
        (offset >= MDN_TRACE_OFFSETS || !marker->trace->allowed_offsets[offset]))
        return;
    if (marker->excuses && !(*state & MDN_CELL_MARKED) &&
        mdn_excuses_cover(marker->excuses, guess.word))
        return;
    mdn_cell_set_flags(state, MDN_GC_AUDITED, true);
    uintptr_t start = guess.word - offset;
    if ((action & MDN_TRACE_HOW) == MDN_TRACE_SCAN)
        mdn_audit_take(marker, (struct mdn_range){start, start + span->cell_bytes}, false);
    else if ((action & MDN_TRACE_HOW) == MDN_TRACE_CUSTOM)
        mdn_marker_call_tracer(marker, start, span->cell_bytes);
}

static const char *compare_and_forget(const struct mdn_marker *marker, uintptr_t *block)
{
    const struct mdn_trace *trace = marker->trace;
    const char *difference = NULL;
    for (struct mdn_span *span = mdn_span_after(NULL); span; span = mdn_span_after(span)) {
        uint8_t *states = mdn_span_states(span);
        for (size_t i = 0; trace->actions[span->tag] && i < span->cell_count; i++) {
            bool seen = states[i] & MDN_GC_AUDITED, marked = states[i] & MDN_CELL_MARKED;
            if (seen != marked && (seen || !marker->excuses) && !difference) {
                difference = seen ? "marker: missed a reachable block"
                                  : "marker: marked a block that is not reachable";
                *block = mdn_span_cell(span, i);
            }
            if (seen)
                mdn_cell_set_flags(&states[i], MDN_GC_AUDITED, false);
        }
    }
    return difference;
}

const char *mdn_mark_audit(struct mdn_marker *marker, uintptr_t *block)
{
    struct mdn_audit *audit = marker->audit;
    mdn_assert_leading(marker);
    mdn_assert(audit && !mdn_marker_depth(marker));
    /* On a fiber whose stack is a heap block, our own frames have changed it since it was marked.
     */
    audit->is_inconclusive |= mdn_page_find(mdn_cpu_stack_pointer()) != NULL;
    marker->role = MDN_MARKER_AUDITOR;
    while (audit->guesses.count)
        follow(marker, ((struct guess *)audit->guesses.items)[--audit->guesses.count]);
    marker->role = MDN_MARKER_LEADER;
    marker->audit = NULL;
    const char *difference = compare_and_forget(marker, block);
    return audit->is_inconclusive ? NULL : difference;
}
