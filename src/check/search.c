#include "check/search.h"

#include <errno.h>

#include "check/arena.h"
#include "check/wrapped.h"
#include "gc/finalize.h"
#include "heap/heap.h"
#include "os/guard.h"
#include "os/mappings.h"
#include "os/probe.h"
#include "world/hidden_roots.h"
#include "world/stop.h"

/* Whether the program may have protected any of the heap. Where guards are mappings too, this
   cannot tell them apart. */
static bool has_altered_cells;

static bool run_in_all_arenas(void *data)
{
    struct mdn_search search = {false};
    mdn_arenas_enter_all();
    mdn_assert(!mdn_arenas_verify());
    (*(mdn_search_function **)data)(&search);
    mdn_search_resume_world(&search);
    mdn_assert(!mdn_arenas_verify());
    mdn_arenas_leave_all();
    return true;
}

bool mdn_search(mdn_search_function *run)
{
    /* Attaching may allocate, and must not come back here. */
    static MDN_THREAD_LOCAL bool searching;
    if (searching || mdn_arena_user.depth || !mdn_world_has_started() ||
        mdn_world_is_locked_by_me())
        return false;
    searching = true;
    int saved_errno = errno;
    uint64_t signals = mdn_os_block_signals();
    /* A thread that is ending would never be detached. */
    bool was_attached = mdn_this_thread;
    bool ran = mdn_thread_attach() && mdn_world_call_at_place(run_in_all_arenas, &run);
    if (!was_attached)
        mdn_thread_detach();
    searching = false;
    mdn_os_restore_signals(signals);
    errno = saved_errno;
    return ran;
}

bool mdn_search_stop_world(struct mdn_search *search)
{
    return search->is_stopped = mdn_world_stop();
}

void mdn_search_resume_world(struct mdn_search *search)
{
    if (search->is_stopped)
        mdn_world_resume();
    search->is_stopped = false;
}

static void visit_range(struct mdn_root_visitor *visitor, struct mdn_range range, bool fragile)
{
    visitor->visit(visitor,
                   &(struct mdn_root){.range = range, .kind = MDN_ROOT_ADDED, .fragile = fragile});
}

/* Collected objects hold blocks for as long as they have not been reclaimed. */
static void visit_other_heaps(struct mdn_root_visitor *visitor)
{
    for (struct mdn_span *span = mdn_span_after(NULL); span; span = mdn_span_after(span)) {
        for (size_t i = 0; span->tag != MDN_TAG_CHECK && i < span->cell_count; i++) {
            struct mdn_range cell = {mdn_span_cell(span, i), mdn_span_cell(span, i + 1)};
            if (span->tag < MDN_TAG_GC || mdn_span_states(span)[i] & MDN_CELL_IN_USE)
                visit_range(visitor, cell,
                            has_altered_cells && span->cell_bytes >= mdn_guard_bytes);
        }
    }
}

static void note_altered(struct mdn_cell cell, void *unused)
{
    (void)cell, (void)unused;
    has_altered_cells = true;
}

bool mdn_search_find_roots(void)
{
    mdn_assert_stopped();
    bool whole = mdn_hidden_roots_find(true);
    has_altered_cells = !whole || mdn_os_guards_cost_mappings();
    if (!has_altered_cells)
        mdn_hidden_roots_each_altered_cell(note_altered, NULL);
    return whole;
}

void mdn_search_roots(struct mdn_root_visitor *usual, struct mdn_root_visitor *hidden,
                      struct mdn_marker *marker)
{
    mdn_roots_visit(usual);
    visit_other_heaps(usual);
    mdn_gc_finalizers_mark_roots(marker);
    mdn_hidden_roots_visit(hidden, false);
}

void mdn_search_roots_unstopped(struct mdn_root_visitor *visitor)
{
    has_altered_cells = true;
    mdn_hidden_roots_visit_unstopped(visitor);
}

static void visit_written(struct mdn_range pages, void *visitor)
{
    visit_range(visitor, pages,
                has_altered_cells && mdn_os_readable_up(pages.start, pages.end) != pages.end);
}

/* Its fields are aligned only to its own start, so it is visited through an aligned copy. */
MDN_SLOW static void visit_misaligned(struct mdn_root_visitor *visitor, struct mdn_range range)
{
    uintptr_t copy[64];
    for (uintptr_t at = range.start; at < range.end; at += sizeof copy) {
        size_t bytes = mdn_min(range.end - at, sizeof copy);
        if (has_altered_cells && range.end - range.start >= mdn_guard_bytes)
            bytes = mdn_os_peek(copy, at, bytes);
        else
            MDN_REAL(memcpy)(copy, (const void *)at, bytes);
        visit_range(visitor, (struct mdn_range){(uintptr_t)copy, (uintptr_t)copy + bytes}, false);
    }
}

void mdn_search_block(struct mdn_root_visitor *visitor, const struct mdn_block *block)
{
    struct mdn_range range = {block->start, block->end};
    if (mdn_unlikely(range.start % sizeof(uintptr_t)))
        visit_misaligned(visitor, range);
    if (mdn_align_up(range.start, mdn_guard_bytes) + mdn_guard_bytes > range.end) {
        visit_range(visitor, range, false); /* no page is all its own, to protect */
    } else if (range.end - range.start < MDN_MIB) {
        visit_written(range, visitor);
    } else {
        static struct mdn_page_survey survey = {.visit = visit_written};
        survey.data = visitor;
        mdn_os_page_survey_begin(&survey);
        mdn_os_each_written_run(&survey, range);
        mdn_os_page_survey_end(&survey);
    }
}
