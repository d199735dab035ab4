#include "world/hidden_roots.h"

#include "heap/heap.h"
#include "heap/mappings.h"
#include "os/libc_threads.h"
#include "os/mappings.h"
#include "os/memory.h"
#include "os/probe.h"
#include "world/stop.h"

/* A shared page may have been written and then evicted, so small mappings are read whole. Reading
   a large one would bring in a whole file, or fill all its holes. */
#define MOST_WHOLLY_READ_BYTES (64 * MDN_MIB)

static struct {
    struct mdn_array mappings; /* of mdn_mapping */
    struct mdn_array words;    /* of uintptr_t */
    struct mdn_array gaps;     /* of mdn_range: what is not searched */
    struct mdn_array guards;   /* of mdn_range: the program's guard regions in the heap */
    bool has_all_guards;
    struct mdn_page_survey survey; /* open from the finding until the visit */
} found;

static bool is_listed_as_readable(struct mdn_range range)
{
    const struct mdn_mapping *mappings = found.mappings.items;
    size_t above = mdn_array_search(&found.mappings, sizeof *mappings, range.start + 1);
    for (size_t i = above - 1; above && i < found.mappings.count && range.start < range.end; i++) {
        if (!mdn_range_holds(mappings[i].range, range.start) || !mappings[i].readable)
            return false;
        range.start = mappings[i].range.end;
    }
    return range.start >= range.end;
}

static void make_fragile(struct mdn_range guard, void *segment)
{
    (void)guard;
    ((struct mdn_segment *)segment)->fragile = true;
}

/* A fiber's stack, guard and all, may be a static array. */
static void find_protected_globals(void)
{
    const struct mdn_array *segments = &mdn_world_census()->objects.segments;
    found.survey.visit = make_fragile;
    for (size_t i = 0; i < segments->count; i++) {
        struct mdn_segment *segment = found.survey.data = (struct mdn_segment *)segments->items + i;
        if (!is_listed_as_readable(segment->range))
            segment->fragile = true;
        else if (segment->range.end - segment->range.start >= mdn_os_page_bytes())
            mdn_os_each_guard_run(&found.survey, segment->range);
    }
}

static void add_guard(struct mdn_range guard, void *unused)
{
    (void)unused;
    found.has_all_guards &= mdn_array_push(&found.guards, &guard, sizeof guard);
}

static bool find_guards_in_heap(void)
{
    found.has_all_guards = true;
    found.survey.visit = add_guard;
    mdn_os_each_guard_run(&found.survey, mdn_heap_range());
    return found.has_all_guards;
}

static bool find_mappings_and_words(void)
{
    found.words.count = found.guards.count = 0;
    bool whole = mdn_os_list_mappings(&found.mappings);
    whole &= mdn_os_list_kernel_words(&found.words);
    for (const struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next)
        whole &= mdn_array_push(&found.words, &thread->place.signal_stack.start, sizeof(uintptr_t));
    mdn_os_page_survey_begin(&found.survey);
    return whole;
}

bool mdn_hidden_roots_find(bool heap_has_guards)
{
    mdn_assert_stopped();
    bool whole = find_mappings_and_words();
    find_protected_globals();
    return (heap_has_guards || find_guards_in_heap()) && whole;
}

/* With no memory to note it, a gap is searched, which can only keep more alive. */
static void add_gap(struct mdn_range gap, void *unused)
{
    (void)unused;
    mdn_array_push(&found.gaps, &gap, sizeof gap);
}

/* Other memory may share a mapping with a thread's stack. glibc keeps the stack's start and size
   side by side in the thread's descriptor, which lies at its top. If they are not found, gives
   `pointer`. */
static uintptr_t find_stack_start(const struct mdn_thread *thread, uintptr_t pointer)
{
    enum { MOST_BYTES_ABOVE_DESCRIPTOR = 64 * 1024 };
    struct mdn_range descriptor = mdn_libc_descriptor(thread->thread_pointer).range;
    struct mdn_window window = {0};
    uintptr_t start = 0;
    for (uintptr_t at = descriptor.start; at < descriptor.end; at += sizeof at) {
        uintptr_t bytes = mdn_os_peek_through(&window, at);
        if (start && start <= pointer && bytes < start &&
            start + bytes - descriptor.start < MOST_BYTES_ABOVE_DESCRIPTOR)
            return start;
        start = bytes;
    }
    return pointer;
}

static void add_dead_stack(const struct mdn_thread *thread)
{
    const struct mdn_mapping *mappings = found.mappings.items;
    uintptr_t pointer = thread->place.stack_pointer;
    size_t above = mdn_array_search(&found.mappings, sizeof *mappings, pointer + 1);
    struct mdn_range mapping = above ? mappings[above - 1].range : (struct mdn_range){0, 0};
    if (!mdn_range_holds(mapping, pointer) ||
        !mdn_range_holds(mapping, mdn_thread_stack_top(thread)))
        return;
    uintptr_t start = thread->is_main ? 0 : find_stack_start(thread, pointer);
    add_gap((struct mdn_range){mdn_max(mapping.start, start), pointer}, NULL);
}

/* Our own mappings are full of the addresses of blocks, dead ones included. */
static void list_gaps(bool dead_stacks)
{
    found.gaps.count = 0;
    mdn_os_each_own_mapping(add_gap, NULL);
    mdn_heap_each_mapping(add_gap, NULL);
    for (const struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next)
        if (!dead_stacks && thread->thread_pointer)
            add_dead_stack(thread);
    mdn_array_sort(&found.gaps, sizeof(struct mdn_range));
}

static void visit_range(struct mdn_range range, void *data)
{
    struct mdn_root_visitor *visitor = data;
    visitor->visit(visitor,
                   &(struct mdn_root){.range = range, .kind = MDN_ROOT_ADDED, .fragile = true});
}

static void visit_part(const struct mdn_page_survey *survey, const struct mdn_mapping *mapping,
                       struct mdn_range part)
{
    if (!mapping->shared)
        mdn_os_each_written_run(survey, part);
    else if (part.end - part.start > MOST_WHOLLY_READ_BYTES)
        mdn_os_each_resident_run(survey, part);
    else
        visit_range(part, survey->data);
}

/* Read-only anonymous memory was filled by the program before it was protected. */
static bool may_hold_pointers(const struct mdn_mapping *mapping)
{
    return mapping->readable && (mapping->writable || !mapping->has_file);
}

void mdn_hidden_roots_visit(struct mdn_root_visitor *visitor, bool dead_stacks)
{
    mdn_assert_world_locked();
    struct mdn_page_survey *survey = &found.survey;
    survey->visit = visit_range;
    survey->data = visitor;
    list_gaps(dead_stacks);
    const struct mdn_mapping *mappings = found.mappings.items;
    struct mdn_gaps gaps = {found.gaps.items, found.gaps.count};
    for (size_t i = 0; i < found.mappings.count; i++) {
        struct mdn_range rest = mappings[i].range, part;
        while (may_hold_pointers(&mappings[i]) && mdn_range_take_outside(&rest, &gaps, &part))
            visit_part(survey, &mappings[i], part);
    }
    mdn_os_page_survey_end(survey);

    const uintptr_t *words = found.words.items;
    struct mdn_range held = {(uintptr_t)words,
                             (uintptr_t)words + found.words.count * sizeof *words};
    visitor->visit(visitor, &(struct mdn_root){.range = held, .kind = MDN_ROOT_ADDED});
}

void mdn_hidden_roots_visit_unstopped(struct mdn_root_visitor *visitor)
{
    find_mappings_and_words();
    mdn_hidden_roots_visit(visitor, true);
}

static bool is_plain(const struct mdn_mapping *mapping)
{
    return mapping->readable && mapping->writable && !mapping->shared && !mapping->has_file;
}

struct cell_visitor {
    void (*visit)(struct mdn_cell cell, void *data);
    void *data;
};

static void visit_cells(struct mdn_range pages, void *data)
{
    const struct cell_visitor *visitor = data;
    uintptr_t end = mdn_min(pages.end, mdn_heap_range().end);
    for (uintptr_t at = mdn_max(pages.start, mdn_map.base); at < end;) {
        struct mdn_cell cell;
        bool is_cell = mdn_cell_find(at, &cell);
        if (is_cell && (mdn_load(cell.state) & MDN_CELL_IN_USE))
            visitor->visit(cell, visitor->data);
        at = is_cell ? cell.start + cell.span->cell_bytes
                     : mdn_align_up(at + 1, mdn_os_page_bytes());
    }
}

static void visit_unreadable_cells(struct mdn_range range, void *visitor)
{
    while ((range.start = mdn_os_readable_up(range.start, range.end)) < range.end) {
        uintptr_t end = mdn_align_up(range.start + 1, mdn_os_page_bytes());
        visit_cells((struct mdn_range){range.start, end}, visitor);
        range.start = end;
    }
}

/* The heap itself protects nothing, so whatever in it is not plain is the program's doing. The list
   of mappings shows neither guard regions nor protection keys. */
void mdn_hidden_roots_each_altered_cell(void (*visit)(struct mdn_cell cell, void *data), void *data)
{
    mdn_assert_stopped();
    struct cell_visitor visitor = {visit, data};
    const struct mdn_mapping *mappings = found.mappings.items;
    for (size_t i = 0; i < found.mappings.count; i++)
        if (!is_plain(&mappings[i]))
            visit_cells(mappings[i].range, &visitor);
    mdn_heap_each_altered_run(visit_unreadable_cells, &visitor);
    for (size_t i = 0; i < found.guards.count; i++)
        visit_cells(((const struct mdn_range *)found.guards.items)[i], &visitor);
}
