#include "gc/altered.h"

#include "mark/ahead.h"
#include "os/host.h"
#include "os/probe.h"
#include "os/thread.h"

/* Both are sequentially consistent: either the marker sees the news, or the thread that brings it
   sees the marker. */
static bool has_news;
static uintptr_t marking_thread; /* its thread pointer, or 0 */

/* The marker may be on a thread that the program has suspended. */
#define PATIENCE_NS (1000 * MDN_NS_PER_MS)

static bool must_wait(void)
{
    uintptr_t thread = __atomic_load_n(&marking_thread, __ATOMIC_SEQ_CST);
    return thread && thread != mdn_cpu_thread_pointer() &&
           __atomic_load_n(&has_news, __ATOMIC_SEQ_CST);
}

static void await_marker(struct mdn_range pages)
{
    struct mdn_range heap = mdn_heap_range();
    if (pages.start >= heap.end || pages.end <= heap.start)
        return;
    mdn_heap_note_altered(pages);
    __atomic_store_n(&has_news, true, __ATOMIC_SEQ_CST);
    for (uint64_t end_ns = mdn_os_now_ns() + PATIENCE_NS; must_wait() && mdn_os_now_ns() < end_ns;)
        mdn_os_yield();
}

static void map_nothing(void)
{
}

void mdn_gc_altered_begin(void)
{
    static struct mdn_host_client client = {.map_ahead = map_nothing};
    mdn_assert_world_locked();
    if (!mdn_gc.forbids_partial)
        return;
    if (!client.note_altered) {
        client.note_altered = await_marker;
        mdn_host_add_client(&client);
    }
    __atomic_store_n(&has_news, true, __ATOMIC_SEQ_CST);
}

struct cell_visit {
    void (*visit)(struct mdn_marker *marker, struct mdn_cell cell);
    struct mdn_marker *marker;
    uintptr_t done; /* a cell may reach into the next run */
};

static void visit_cells(struct mdn_range pages, void *data)
{
    struct cell_visit *visit = data;
    struct mdn_cell cell;
    for (uintptr_t at = mdn_max(pages.start, visit->done); at < pages.end; visit->done = at) {
        unsigned tag = mdn_load_acquire(&mdn_page_at(at)->tag);
        if (tag < MDN_TAG_GC || !mdn_cell_find(at, &cell) ||
            (mdn_gc.trace.actions[tag] & MDN_TRACE_HOW) == MDN_TRACE_LEAF) {
            at = mdn_align_up(at + 1, MDN_PAGE_BYTES);
            continue;
        }
        visit->visit(visit->marker, cell);
        at = cell.start + cell.span->cell_bytes;
    }
}

static void mark_unread(struct mdn_marker *marker, struct mdn_cell cell)
{
    (void)marker;
    uint8_t state = mdn_load(cell.state);
    if (mdn_cell_is(state, MDN_CELL_DEFERRED))
        mdn_cell_take_up_deferred(cell.state);
    else
        mdn_cell_mark_shared(cell.state, state);
}

static bool has_altered_page(struct mdn_range work, void *unused)
{
    (void)unused;
    for (uintptr_t at = work.start; at < work.end; at = mdn_align_up(at + 1, MDN_PAGE_BYTES))
        if (mdn_load(&mdn_page_at(at)->altered))
            return true;
    return false;
}

void mdn_gc_altered_enter(struct mdn_marker *marker)
{
    if (!mdn_gc.forbids_partial)
        return;
    __atomic_store_n(&marking_thread, mdn_cpu_thread_pointer(), __ATOMIC_SEQ_CST);
    if (!__atomic_exchange_n(&has_news, false, __ATOMIC_SEQ_CST))
        return;
    struct cell_visit visit = {mark_unread, marker, 0};
    mdn_heap_each_altered_run(visit_cells, &visit);
    if (visit.done)
        mdn_mark_ahead_forget(marker, has_altered_page, NULL);
}

void mdn_gc_altered_leave(void)
{
    mdn_store_release(&marking_thread, 0);
}

bool mdn_gc_altered_has_news(void)
{
    return mdn_load(&has_news);
}

static void mark_from(struct mdn_marker *marker, struct mdn_cell cell)
{
    if (!(*cell.state & MDN_CELL_MARKED))
        return;
    /* This keeps an audit from reading it directly. */
    mdn_mark_set(marker, cell, true);
    mdn_mark_root(marker,
                  &(struct mdn_root){.range = {cell.start, cell.start + cell.span->cell_bytes},
                                     .kind = MDN_ROOT_ADDED,
                                     .fragile = true});
}

void mdn_gc_altered_mark(struct mdn_marker *marker)
{
    mdn_assert_stopped();
    if (mdn_gc.forbids_partial)
        mdn_heap_each_altered_run(visit_cells, &(struct cell_visit){mark_from, marker, 0});
}

static void probe(struct mdn_range pages, void *is_any_unreadable)
{
    *(bool *)is_any_unreadable |= mdn_os_readable_up(pages.start, pages.end) != pages.end;
}

bool mdn_gc_altered_has_unreadable_page(void)
{
    bool is_any_unreadable = false;
    mdn_assert_stopped();
    if (mdn_gc.forbids_partial)
        mdn_heap_each_altered_run(probe, &is_any_unreadable);
    return is_any_unreadable;
}
