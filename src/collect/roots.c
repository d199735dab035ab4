/* What holds malloc's blocks, beyond the collector's usual roots. */
#include "collect/collect.h"
#include "collect/hiders.h"
#include "collect/kernel_held.h"
#include "gc/collector.h"
#include "os/fallback.h"
#include "os/mappings.h"
#include "os/memory.h"
#include "world/hidden_roots.h"
#include "world/stop.h"

static void mark_pages(struct mdn_range pages, void *marker)
{
    mdn_mark_range(marker, pages, false);
}

/* Begun for each collection. Markers share its descriptor, and bring their own room for answers. */
static struct mdn_page_survey shared_survey = {.pagemap = -1};

void mdn_collect_trace_sparse(struct mdn_marker *marker, void *block, size_t bytes, void *unused)
{
    (void)unused;
    uint64_t answers[256];
    struct mdn_page_survey survey = {.pagemap = shared_survey.pagemap,
                                     .answers = {answers, 0, sizeof answers},
                                     .visit = mark_pages,
                                     .data = marker};
    mdn_os_each_written_run(&survey,
                            (struct mdn_range){(uintptr_t)block, (uintptr_t)block + bytes});
}

static void end_survey(void)
{
    mdn_os_page_survey_end(&shared_survey);
}

/* The program may have gone round libc to alter it. */
static void note_altered_cell(struct mdn_cell cell, void *unused)
{
    (void)unused;
    if (mdn_gc_owns(cell.span))
        mdn_heap_note_altered((struct mdn_range){cell.start, cell.start + cell.span->cell_bytes});
}

/* Such a block is never reclaimed, since its next user could not write to it. */
static void keep_altered_cell(struct mdn_cell cell, void *data)
{
    struct mdn_root_visitor *visitor = data;
    if (mdn_gc.has_early_marks)
        note_altered_cell(cell, NULL);
    if (!mdn_gc_owns(cell.span) || (*cell.state & MDN_CELL_MARKED))
        return;
    mdn_mark_set(mdn_gc_marker(), cell, true);
    struct mdn_range range = {cell.start, cell.start + cell.span->cell_bytes};
    visitor->visit(visitor,
                   &(struct mdn_root){.range = range, .kind = MDN_ROOT_ADDED, .fragile = true});
}

/* Any block may have a protected page, for all we know, so only small ones are read directly. */
static void keep_block(const struct midden_host_block *block, void *visitor)
{
    struct mdn_cell cell;
    if (block->bytes >= mdn_os_page_bytes() && mdn_gc_find(block->start, &cell))
        keep_altered_cell(cell, visitor);
    else
        mdn_mark_word(mdn_gc_marker(), (uintptr_t)block->start, true);
}

static void visit_roots(struct mdn_root_visitor *visitor)
{
    static struct mdn_fallback blind = {.what = "collections that kept every block, without /proc"};
    bool found = mdn_hidden_roots_find(false);
    if (!found)
        mdn_fallback_warn(
            &blind, "cannot read this process's mappings and files in /proc, so lost blocks are "
                    "kept for as long as that lasts");
    mdn_os_page_survey_begin(&shared_survey);
    mdn_hidden_roots_each_altered_cell(keep_altered_cell, visitor);
    /* A blocking thread has promised to leave collected pointers alone, but not malloc's. */
    if (!found || mdn_world_census()->others_run || mdn_collect_has_hider())
        midden_host_each_block(UINT64_C(1) << mdn_collect_kind | UINT64_C(1)
                                                                     << mdn_collect_sparse_kind,
                               keep_block, visitor);
    mdn_collect_mark_kernel_held(mdn_gc_marker());
    mdn_hidden_roots_visit(visitor, true);
}

static bool visit_early_roots(struct mdn_root_visitor *visitor)
{
    if (!mdn_hidden_roots_find(false) || mdn_world_census()->others_run || mdn_collect_has_hider())
        return false;
    mdn_hidden_roots_each_altered_cell(note_altered_cell, NULL);
    mdn_hidden_roots_visit(visitor, true);
    return true;
}

void mdn_collect_start_roots(void)
{
    mdn_assert_world_locked();
    mdn_gc.more_roots = visit_roots;
    mdn_gc.early_roots = visit_early_roots;
    mdn_gc.after_marking = end_survey;
    mdn_gc.forbids_partial = true;
}
