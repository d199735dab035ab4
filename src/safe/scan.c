/* A scan reads the threads' registers, every mapping that the program may have written, the words
   that it has left with the kernel, the live blocks, and the dangling ones. Stacks, globals and
   thread-locals need no more thought, since they lie in those mappings or blocks. */
#include "safe/scan.h"

#include <errno.h>

#include "heap/purge.h"
#include "os/clock.h"
#include "os/fallback.h"
#include "os/fault.h"
#include "os/mappings.h"
#include "os/stop_turn.h"
#include "safe/pace.h"
#include "safe/sift.h"
#include "safe/sweep.h"
#include "world/hidden_roots.h"
#include "world/stop.h"

#define BLOCKS_WAIT "so freed blocks are not reused while that lasts, and the process may grow"

static struct mdn_scan_totals totals;

/* The roots. */

static void sift_unaligned(struct mdn_range range)
{
    range.start = mdn_align_up(range.start, sizeof(uintptr_t));
    range.end = mdn_align_down(range.end, sizeof(uintptr_t));
    if (range.start < range.end)
        mdn_sift_words(range);
}

static void sift_root(struct mdn_root_visitor *visitor, const struct mdn_root *root)
{
    (void)visitor;
    (root->fragile ? mdn_sift_fragile : sift_unaligned)(root->range);
}

static void skip_root(struct mdn_root_visitor *visitor, const struct mdn_root *root)
{
    (void)visitor, (void)root;
}

static void sift_roots(void)
{
    for (const struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next)
        sift_unaligned(thread->place.registers);
    mdn_hidden_roots_visit(&(struct mdn_root_visitor){.visit = sift_root}, true);
}

/* The heap. Only its written pages are read, so untouched blocks cost nothing. */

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
static void sift_span(const struct mdn_span *span, struct mdn_range within,
                      void (*sift)(struct mdn_range range))
{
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

static void sift_written_pages(struct mdn_range pages, void *data)
{
    struct heap_walk *walk = data;
    for (; walk->span && walk->span->start < pages.end; walk->span = mdn_span_after(walk->span)) {
        uintptr_t end = walk->span->start + mdn_span_bytes(walk->span);
        if (end > pages.start)
            sift_span(walk->span, pages,
                      is_fragile(walk, walk->span) ? mdn_sift_fragile : mdn_sift_words);
        if (end > pages.end)
            return;
    }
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

/* False when memory runs out. */
static bool sift_heap(void)
{
    static struct mdn_page_survey survey;
    static struct mdn_array fragiles;
    struct heap_walk walk = {mdn_span_after(NULL), &fragiles, true};
    fragiles.count = 0;
    mdn_hidden_roots_each_altered_cell(note_fragile, &walk);
    mdn_array_sort(&fragiles, sizeof(uintptr_t));
    mdn_os_page_survey_begin(&survey);
    survey.visit = sift_written_pages;
    survey.data = &walk;
    if (walk.is_whole)
        mdn_os_each_written_run(&survey, mdn_heap_range());
    sift_dangling_cells(&survey);
    mdn_os_page_survey_end(&survey);
    return walk.is_whole;
}

/* The whole. */

static void warn_of_no_memory(void)
{
    static struct mdn_fallback starved = {.what = "scans given up, for want of memory"};
    mdn_fallback_warn(&starved, "there is no memory to scan for dangling pointers, " BLOCKS_WAIT);
}

/* With the world stopped. Gives the bytes that it read, or 0 if it could not read them all. */
static size_t sift_everything(size_t most_passed_bytes)
{
    static struct mdn_fallback blind = {.what = "scans given up, without /proc"};
    bool has_begun = mdn_sift_begin() && mdn_sweep_begin();
    /* Guards in the heap need not be sought, since they are not among its written pages. */
    if (has_begun && !mdn_hidden_roots_find(true)) {
        mdn_hidden_roots_visit(&(struct mdn_root_visitor){.visit = skip_root}, true);
        mdn_fallback_warn(&blind,
                          "cannot read this process's mappings and files in /proc, " BLOCKS_WAIT);
        return 0;
    }
    if (has_begun) {
        mdn_sweep_choose(most_passed_bytes, mdn_sift_watch);
        sift_roots();
        bool has_all_blocks = sift_heap();
        struct mdn_sifted sifted = mdn_sift_end();
        if (has_all_blocks && sifted.is_whole)
            return sifted.read_bytes;
    }
    warn_of_no_memory();
    return 0;
}

/* The world gives the reason, once it seems likely to last. */
static void put_off(void)
{
    enum { UNREPORTED = 3 };
    static struct mdn_fallback unstopped = {.what = "scans put off, as a thread would not stop"};
    if (mdn_load(&unstopped.count) < UNREPORTED && mdn_obstacle_may_pass(mdn_world_obstacle()))
        mdn_fallback_count(&unstopped);
    else
        mdn_fallback_warn(&unstopped, "cannot stop this process's threads, " BLOCKS_WAIT);
    mdn_heap_hold();
    mdn_sweep_begin();
    mdn_heap_release();
}

static bool scan(void *reason)
{
    bool is_paced = *(const enum mdn_scan_reason *)reason == MDN_SCAN_IF_DUE;
    struct mdn_pace_report report = {.start_ns = mdn_os_now_ns()};
    if (mdn_world_stop()) {
        report.read_bytes = sift_everything(is_paced ? mdn_pace_passable_bytes() : 0);
        mdn_sweep_decide(report.read_bytes);
        mdn_world_resume();
    } else {
        put_off();
    }
    uint64_t pause_ns = mdn_os_now_ns() - report.start_ns;
    struct mdn_swept_bytes swept = mdn_sweep_end();
    report.kept_bytes = swept.kept_weight;
    report.end_ns = mdn_os_now_ns();
    mdn_pace_note_scan(report);

    totals.scans += report.read_bytes > 0;
    totals.read_bytes += report.read_bytes;
    totals.released_bytes += swept.released;
    totals.dangling_bytes = report.read_bytes ? swept.kept : totals.dangling_bytes;
    totals.pause_ns += pause_ns;
    totals.longest_pause_ns = mdn_max(totals.longest_pause_ns, pause_ns);
    return true;
}

/* What free and the last scan left below the stack pointer would hold blocks for no reason. The
   scan is about to use this much of the stack anyway. */
MDN_SLOW static void clear_dead_stack(void)
{
    char frames[4096] = {0};
    __asm__ volatile("" : : "r"(frames) : "memory");
}

/* A scan's tables may have to grow, and a filter may kill for that. */
static bool may_map(void)
{
    static struct mdn_fallback confined = {.what = "scans left out, for a seccomp filter"};
    if (mdn_host_allows(MDN_CALL_mmap))
        return true;
    mdn_fallback_warn(&confined, "a seccomp filter forbids mmap, which a scan needs, " BLOCKS_WAIT);
    return false;
}

/* The program's signals are blocked, since a handler could move a pointer behind the scan. */
void mdn_scan(enum mdn_scan_reason reason)
{
    /* Attaching and fork handlers may allocate, and so may a collector's hooks in its own stop. */
    static MDN_THREAD_LOCAL bool is_scanning;
    if (is_scanning || !mdn_world_has_started() || mdn_world_is_locked_by_me() ||
        mdn_os_has_stop_turn() || !may_map())
        return;
    is_scanning = true;
    int saved_errno = errno;
    uint64_t signals = mdn_os_block_signals();
    mdn_world_lock();
    /* A thread that is ending would never be detached, so none stays attached. */
    bool was_attached = mdn_this_thread;
    if (reason != MDN_SCAN_IF_DUE || mdn_pace_is_due()) {
        clear_dead_stack();
        if (mdn_thread_attach())
            mdn_world_call_at_place(scan, &reason);
        else
            warn_of_no_memory();
    }
    if (!was_attached)
        mdn_thread_detach();
    mdn_world_unlock();
    mdn_os_restore_signals(signals);
    errno = saved_errno;
    is_scanning = false;
}

struct mdn_scan_totals mdn_scan_totals(void)
{
    mdn_world_lock();
    struct mdn_scan_totals now = totals;
    mdn_world_unlock();
    return now;
}
