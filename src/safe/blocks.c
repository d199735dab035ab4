/* A cell that can have a page to itself may be untouched, or hold a guard, so the kernel is asked
   which of its pages were written. Smaller cells are just read. */
#include "safe/blocks.h"

#include "os/mappings.h"
#include "safe/sift.h"
#include "safe/sweep.h"
#include "world/hidden_roots.h"
#include "world/stop.h"

/* Asking about this much more costs the kernel less than another call. */
#define MOST_SURVEYED_GAP_BYTES (256 * MDN_KIB)

struct heap_walk {
    struct mdn_span *span;      /* the first that may reach into the next run of written pages */
    struct mdn_array *fragiles; /* the sorted starts of the spans that may have unreadable pages */
    bool is_whole;
};

static void note_fragile(struct mdn_cell cell, void *data)
{
    struct heap_walk *walk = data;
    walk->is_whole &= mdn_array_push(walk->fragiles, &cell.span->start, sizeof cell.start);
}

static bool is_fragile(const struct heap_walk *walk, const struct mdn_span *span)
{
    if (mdn_likely(!walk->fragiles->count))
        return false;
    size_t at = mdn_array_search(walk->fragiles, sizeof span->start, span->start);
    return at < walk->fragiles->count && ((uintptr_t *)walk->fragiles->items)[at] == span->start;
}

_Static_assert(MDN_CELL_LIVE == 1, "a live cell's state is odd, whatever its flags");

/* A group's live cells; and those that wait in a span that is passed over, since nobody asks if
   they are dangling. Where cells are small, it is faster to read the cleared ones in between than
   to go round them. */
static uint64_t cells_to_sift(const struct mdn_span *span, size_t first)
{
    enum { BYTES_WORTH_A_RUN = MDN_SWEEP_MOST_PASSED_CELL_BYTES };
    uint64_t live = mdn_cpu_odd_bytes(mdn_span_states(span) + first);
    if (span->cell_bytes > MDN_SWEEP_MOST_PASSED_CELL_BYTES)
        return live;
    if (!mdn_sift_is_watched(span))
        live |= mdn_span_match(span, first, MDN_CELL_QUARANTINED);
    if (!live)
        return 0;
    uint64_t hull = (UINT64_C(2) << mdn_log2(live)) - (live & -live);
    size_t gaps = (size_t)__builtin_popcountll(live & ~(live << 1)) - 1;
    size_t gap_bytes = (size_t)__builtin_popcountll(hull & ~live) * span->cell_bytes;
    return gap_bytes <= gaps * BYTES_WORTH_A_RUN ? hull : live;
}

/* Those parts of its live cells that are within a range, a run of cells at a time. */
static void sift_span(const struct heap_walk *walk, const struct mdn_span *span,
                      struct mdn_range within)
{
    void (*sift)(struct mdn_range) = is_fragile(walk, span) ? mdn_sift_fragile : mdn_sift_words;
    for (size_t first = 0; first < span->cell_count; first += MDN_STATE_GROUP) {
        for (uint64_t cells = cells_to_sift(span, first); cells;) {
            uint64_t past_run = cells + (cells & -cells);
            size_t end = past_run ? mdn_lowest_bit(past_run) : MDN_STATE_GROUP;
            struct mdn_range run = {
                mdn_max(mdn_span_cell(span, first + mdn_lowest_bit(cells)), within.start),
                mdn_min(mdn_span_cell(span, first + end), within.end)};
            if (run.start < run.end)
                sift(run);
            cells &= past_run;
        }
    }
}

static struct mdn_range range_of(const struct mdn_span *span)
{
    return (struct mdn_range){span->start, span->start + mdn_span_bytes(span)};
}

static bool is_surveyed(const struct mdn_span *span)
{
    return span->cell_bytes >= mdn_os_page_bytes();
}

static bool has_live_cell(const struct mdn_span *span)
{
    for (size_t first = 0; first < span->cell_count; first += MDN_STATE_GROUP)
        if (mdn_cpu_odd_bytes(mdn_span_states(span) + first))
            return true;
    return false;
}

static void sift_written_pages(struct mdn_range pages, void *data)
{
    struct heap_walk *walk = data;
    for (; walk->span && walk->span->start < pages.end; walk->span = mdn_span_after(walk->span)) {
        uintptr_t end = range_of(walk->span).end;
        if (end > pages.start && is_surveyed(walk->span))
            sift_span(walk, walk->span, pages);
        if (end > pages.end)
            return;
    }
}

static void sift_live_cells(struct mdn_page_survey *survey, struct heap_walk *walk)
{
    struct mdn_range pending = {0, 0};
    survey->visit = sift_written_pages;
    survey->data = walk;
    for (struct mdn_span *span = NULL; (span = mdn_span_after(span));) {
        if (!is_surveyed(span)) {
            sift_span(walk, span, range_of(span));
        } else if (!has_live_cell(span)) {
            continue;
        } else if (pending.end && span->start - pending.end <= MOST_SURVEYED_GAP_BYTES) {
            pending.end = range_of(span).end;
        } else {
            mdn_os_each_written_run(survey, pending);
            pending = range_of(span);
            walk->span = span;
        }
    }
    mdn_os_each_written_run(survey, pending);
}

static void sift_fragile_pages(struct mdn_range pages, void *unused)
{
    (void)unused;
    mdn_sift_fragile(pages);
}

/* One that has a page to itself may have been protected since it was freed, or still be so. */
static void sift_dangling_cells(struct mdn_page_survey *survey)
{
    survey->visit = sift_fragile_pages;
    for (struct mdn_range cell; mdn_sift_next_dangling(&cell);) {
        if (cell.end - cell.start < mdn_os_page_bytes())
            mdn_sift_words(cell);
        else if (cell.end - cell.start <= MDN_LARGEST_CELL_BYTES)
            mdn_sift_fragile(cell);
        else
            mdn_os_each_written_run(survey, cell);
    }
}

bool mdn_blocks_sift(void)
{
    mdn_assert_stopped();
    static struct mdn_page_survey survey;
    static struct mdn_array fragiles;
    struct heap_walk walk = {NULL, &fragiles, true};
    fragiles.count = 0;
    mdn_hidden_roots_each_altered_cell(note_fragile, &walk);
    mdn_array_sort(&fragiles, sizeof(uintptr_t));
    mdn_os_page_survey_begin(&survey);
    if (walk.is_whole)
        sift_live_cells(&survey, &walk);
    sift_dangling_cells(&survey);
    mdn_os_page_survey_end(&survey);
    return walk.is_whole;
}
