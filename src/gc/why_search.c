/* Lists the roots' pointers to blocks, searches from them for a path, and then marks again to see
   what the path's root alone keeps. It puts the marks back afterwards. No tracer is called: a block
   that has one is read word by word, like any other. */
#include "gc/why_search.h"

#include <stdio.h>
#include <string.h>

#include "gc/cycle.h"
#include "gc/finalize.h"
#include "gc/space.h"
#include "os/memory.h"
#include "world/roots.h"

/* A root's pointer to a block. */
struct hold {
    struct mdn_step step;
    enum midden_gc_root_kind kind;
    int thread_id;
    const struct mdn_segment *segment;
};

struct search {
    struct mdn_root_visitor visitor;
    struct mdn_array holds;
    size_t reachable_bytes; /* the caller's stack aside; 0 until known */
    bool failed;
    struct mdn_trace trace;
};

static void note_hold(struct search *search, struct hold hold, uintptr_t word)
{
    struct mdn_cell cell;
    if (!mdn_gc_find_live((void *)word, &cell))
        return;
    bool allow_interior = hold.kind != MIDDEN_GC_ROOT_GLOBAL && hold.kind != MIDDEN_GC_ROOT_ADDED;
    hold.step.cell = cell.start;
    if (allow_interior || mdn_trace_holds_by(&search->trace, mdn_page_at(word), word - cell.start))
        search->failed |= !mdn_array_push(&search->holds, &hold, sizeof hold);
}

static enum midden_gc_root_kind kind_of(const struct mdn_root *root)
{
    switch (root->kind) {
    case MDN_ROOT_GLOBAL:
        return MIDDEN_GC_ROOT_GLOBAL;
    case MDN_ROOT_THREAD_LOCAL:
        return MIDDEN_GC_ROOT_THREAD_LOCAL;
    case MDN_ROOT_ADDED:
        return MIDDEN_GC_ROOT_ADDED;
    default:
        return root->thread == mdn_this_thread ? MIDDEN_GC_ROOT_CALLER : MIDDEN_GC_ROOT_STACK;
    }
}

static void note_root(struct mdn_root_visitor *visitor, const struct mdn_root *root)
{
    struct hold hold = {.kind = kind_of(root),
                        .thread_id = root->thread ? root->thread->id : 0,
                        .segment = root->segment};
    uintptr_t copy[256];
    struct mdn_root_reader reader = {
        .rest = root->range, .fragile = root->fragile, .copy = copy, .most_words = MDN_COUNT(copy)};
    while (mdn_root_read(&reader)) {
        for (size_t i = 0; i < reader.count; i++) {
            hold.step.pointer = reader.address + i * sizeof *copy;
            note_hold((struct search *)visitor, hold, mdn_load(&reader.words[i]));
        }
    }
}

static void note_uncollectable(const struct midden_host_block *block, void *search)
{
    note_hold(search, (struct hold){.kind = MIDDEN_GC_ROOT_UNCOLLECTABLE}, (uintptr_t)block->start);
}

static void note_finalizer(void *address, const struct midden_host_finalizer *finalizer,
                           void *search)
{
    (void)address;
    note_hold(search, (struct hold){.kind = MIDDEN_GC_ROOT_FINALIZER}, (uintptr_t)finalizer->data);
}

static void list_holds(struct search *search)
{
    search->visitor = (struct mdn_root_visitor){note_root, mdn_gc.hooks->wants_segment,
                                                mdn_gc.hooks->correct_stack_pointer};
    mdn_roots_visit(&search->visitor);
    for (unsigned kind = 0; kind < mdn_gc.kind_count; kind++)
        if (mdn_gc.kinds[kind].uncollectable)
            midden_host_each_block(UINT64_C(1) << kind, note_uncollectable, search);
    midden_host_each_finalizer(note_finalizer, search);
}

static void drop_tracers(struct mdn_trace *trace)
{
    for (uint8_t *action = trace->actions; action < trace->actions + MDN_TAG_COUNT; action++)
        if ((*action & MDN_TRACE_HOW) == MDN_TRACE_CUSTOM)
            *action = (*action & MDN_TRACE_EXACT) | MDN_TRACE_SCAN;
}

/* Counts the marked bytes, and may clear the marks. */
static size_t tally(bool unmark)
{
    size_t bytes = 0;
    for (unsigned kind = 0; kind < mdn_gc.kind_count; kind++)
        for (const struct mdn_span *span = mdn_gc_space_first(kind); span; span = span->next)
            bytes += mdn_span_count_marks(span, unmark) * span->cell_bytes;
    return bytes;
}

static void take_as_root(const struct hold *hold, struct midden_gc_path *path)
{
    ((struct mdn_step *)path->steps.items)->pointer = hold->step.pointer;
    path->thread_id = hold->thread_id;
    if (hold->segment) {
        path->load_bias = hold->segment->load_bias;
        snprintf(path->name, sizeof path->name, "%s", hold->segment->object_name);
    }
}

/* Searches from one kind of root, through what the earlier kinds have not reached. */
static bool try_kind(const struct search *search, struct mdn_marker *marker, struct mdn_cell goal,
                     struct midden_gc_path *path)
{
    const struct hold *holds = search->holds.items;
    for (size_t i = 0; i < search->holds.count; i++)
        if (holds[i].kind == path->kind)
            mdn_mark_word(marker, holds[i].step.cell, true);
    if (!mdn_mark_find_path(marker, goal, &path->steps))
        return false;
    const struct mdn_step *first = path->steps.items;
    for (size_t i = 0; first && i < search->holds.count; i++) {
        if (holds[i].kind == path->kind && holds[i].step.cell == first->cell) {
            take_as_root(&holds[i], path);
            break;
        }
    }
    return true;
}

/* Gives a marker every root but the caller's, and but one if `omitted` is not NULL. */
static void mark_holds(const struct search *search, struct mdn_marker *marker,
                       const struct mdn_step *omitted)
{
    const struct hold *holds = search->holds.items;
    for (size_t i = 0; i < search->holds.count; i++)
        if (holds[i].kind != MIDDEN_GC_ROOT_CALLER &&
            (!omitted || memcmp(&holds[i].step, omitted, sizeof *omitted) != 0))
            mdn_mark_word(marker, holds[i].step.cell, true);
}

/* A search that has come most of the way through the heap may as well count it all. */
static void finish_if_near_end(struct search *search, struct mdn_marker *marker)
{
    if (tally(false) < mdn_gc.usage.totals.live_bytes / 2)
        return;
    mark_holds(search, marker, NULL);
    if (mdn_mark_drain_solo(marker))
        search->reachable_bytes = tally(false);
}

static bool find_steps(struct search *search, struct mdn_cell goal, struct midden_gc_path *path)
{
    struct mdn_marker *marker = mdn_mark_create_solo(&search->trace);
    if (!marker)
        return false;
    bool whole;
    path->kind = MIDDEN_GC_ROOT_GLOBAL;
    while ((whole = try_kind(search, marker, goal, path)) && !path->steps.count &&
           path->kind != MIDDEN_GC_ROOT_CALLER)
        path->kind++;
    if (whole && path->kind != MIDDEN_GC_ROOT_CALLER)
        finish_if_near_end(search, marker);
    mdn_mark_destroy_solo(marker);
    tally(true);
    /* With no steps, the caller held it only as the argument. */
    struct mdn_step itself = {goal.start, 0};
    return whole && (path->steps.count || mdn_array_push(&path->steps, &itself, sizeof itself));
}

/* What is reachable with the path's root, less what is without it. */
static bool weigh_root(struct search *search, unsigned markers, struct midden_gc_path *path)
{
    const struct mdn_step *first = path->steps.items;
    struct mdn_marker *marker =
        mdn_mark_begin(&mdn_gc.collection.marking, &search->trace, markers, false);
    if (!marker)
        return false;
    mark_holds(search, marker, first);
    mdn_mark_drain(marker);
    size_t others_bytes = tally(search->reachable_bytes != 0);
    if (!search->reachable_bytes) {
        mdn_mark_word(marker, first->cell, true);
        mdn_mark_drain(marker);
        search->reachable_bytes = tally(true);
    }
    mdn_mark_end(marker, NULL);
    path->retained_bytes = mdn_excess(search->reachable_bytes, others_bytes);
    return true;
}

bool mdn_gc_search_path(struct mdn_cell block, unsigned markers, struct midden_gc_path *path)
{
    struct search search = {.trace = mdn_gc.trace};
    mdn_assert_stopped();
    drop_tracers(&search.trace);
    mdn_gc_space_finish_sweep();
    mdn_gc_cycle_abandon();
    mdn_gc_condemn_retired();
    list_holds(&search);
    bool whole =
        !search.failed && find_steps(&search, block, path) && weigh_root(&search, markers, path);
    mdn_assert(!tally(false));
    mdn_array_destroy(&search.holds);
    return whole;
}
