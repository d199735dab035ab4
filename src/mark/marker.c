/* The marker's entry points and its stack. */
#include "mark/marker.h"

#include "heap/heap.h"
#include "os/memory.h"

enum { LEAST_STACK_ENTRIES = 8192, KEPT_STACK_ENTRIES = 65536 };

/* Roots this long go on the stack, so that helpers can share them. Threads' stacks are many, and
   have more pointers. */
#define LONG_ROOT_BYTES (256 * MDN_KIB)
#define LONG_STACK_BYTES (4 * MDN_KIB)

bool mdn_marker_reserve(struct mdn_marker *marker, size_t entries)
{
    size_t count = marker->top ? mdn_marker_depth(marker) : 0;
    if (!mdn_array_reserve(&marker->stack, entries, sizeof *marker->top))
        return false;
    size_t capacity = marker->stack.capacity_bytes / sizeof *marker->top;
    mdn_assert(count <= capacity && capacity > MDN_STACK_SLACK);
    marker->top = mdn_marker_bottom(marker) + count;
    marker->full = mdn_marker_bottom(marker) + capacity - MDN_STACK_SLACK;
    return true;
}

struct mdn_marker *mdn_marker_create(enum mdn_marker_role role)
{
    mdn_scan_choose();
    struct mdn_marker *marker = mdn_os_map(sizeof *marker);
    if (!marker)
        return NULL;
    marker->role = role;
    if (mdn_marker_reserve(marker, LEAST_STACK_ENTRIES))
        return marker;
    mdn_os_release(marker, sizeof *marker);
    return NULL;
}

static bool is_of_marked_cell(struct mdn_work work)
{
    struct mdn_cell cell;
    return (mdn_work_kind(work) == MDN_WORK_WORDS || mdn_work_kind(work) == MDN_WORK_CUSTOM) &&
           mdn_cell_find(work.start, &cell) && (mdn_load(cell.state) & MDN_CELL_MARKED) &&
           work.start + mdn_work_bytes(work) <= cell.start + cell.span->cell_bytes;
}

void mdn_marker_make_room(struct mdn_marker *marker)
{
    mdn_assert(marker->role != MDN_MARKER_QUEUE);
    if (mdn_marker_reserve(marker, marker->stack.capacity_bytes / sizeof *marker->top + 1))
        return;
    /* Roots must stay, since nothing would find them again. There are never many. */
    struct mdn_work *kept = mdn_marker_bottom(marker);
    for (const struct mdn_work *work = kept; work < marker->top; work++)
        if (!is_of_marked_cell(*work))
            *kept++ = *work;
    mdn_assert(kept < marker->full);
    marker->top = kept;
    marker->overflowed = true;
}

/* Readies a marker for its next use, and shrinks its stack if that has grown large. */
static void reset(struct mdn_marker *marker)
{
    mdn_assert(!mdn_marker_depth(marker) && !marker->overflowed && !marker->deferred);
    size_t kept_bytes = KEPT_STACK_ENTRIES * sizeof *marker->top;
    if (marker->stack.capacity_bytes > kept_bytes &&
        mdn_os_remap(marker->stack.items, marker->stack.capacity_bytes, kept_bytes)) {
        marker->stack.capacity_bytes = kept_bytes;
        mdn_marker_reserve(marker, 0);
    }
    marker->worked = false;
    marker->excuses = NULL;
    marker->blacklist_count = marker->root_bytes = 0;
}

void mdn_marker_call_tracer(struct mdn_marker *marker, uintptr_t block, size_t bytes)
{
    const struct mdn_tracer *tracer = &marker->trace->tracers[mdn_page_at(block)->tag];
    mdn_assert(tracer->trace && !marker->in_tracer);
    marker->in_tracer = true;
    tracer->trace(marker, (void *)block, bytes, tracer->data);
    marker->in_tracer = false;
}

struct mdn_marker *mdn_mark_begin(struct mdn_marking *marking, const struct mdn_trace *trace,
                                  unsigned markers, bool audit)
{
    mdn_assert_world_locked();
    mdn_assert(!marking->is_active && markers >= 1);
    if (!marking->leader && !(marking->leader = mdn_marker_create(MDN_MARKER_LEADER)))
        return NULL;
    marking->is_active = true;
    marking->is_counting = false;
    marking->audit.guesses.count = 0;
    marking->audit.is_inconclusive = false;
    marking->solid_ranges.count = marking->scanned_ranges.count = 0;
    marking->leader->marking = marking;
    marking->leader->trace = trace;
    marking->leader->audit = audit ? &marking->audit : NULL;
    mdn_team_begin(marking, markers);
    mdn_regions_begin(marking);
    return marking->leader;
}

static struct mdn_range whole_words(struct mdn_range range)
{
    range.start = mdn_align_up(range.start, sizeof(uintptr_t));
    range.end = mdn_max(range.start, mdn_align_down(range.end, sizeof(uintptr_t)));
    return range;
}

static void mark_in_place(struct mdn_marker *marker, struct mdn_range range, bool allow_interior)
{
    range = whole_words(range);
    marker->root_bytes += marker->in_tracer ? 0 : range.end - range.start;
    if (mdn_likely(!marker->audit) || !mdn_audit_take(marker, range, allow_interior))
        mdn_scan_range(marker, range, allow_interior);
}

void mdn_mark_word(struct mdn_marker *marker, uintptr_t word, bool allow_interior)
{
    struct mdn_range itself = {(uintptr_t)&word, (uintptr_t)(&word + 1)};
    if (mdn_page_find(word) &&
        (mdn_likely(!marker->audit) || !mdn_audit_take(marker, itself, allow_interior)))
        mdn_scan_word(marker, word, allow_interior);
}

static void mark_fragile(struct mdn_marker *marker, struct mdn_range range, bool allow_interior)
{
    enum { COPY_BYTES = 64 * 1024, LEAST_COPY_BYTES = 512 };
    struct mdn_array *copy = &marker->marking->fragile_copy;
    uintptr_t spare[LEAST_COPY_BYTES / sizeof(uintptr_t)];
    bool has_copy = mdn_array_reserve(copy, COPY_BYTES, 1);
    struct mdn_root_reader reader = {.rest = range,
                                     .fragile = true,
                                     .copy = has_copy ? copy->items : spare,
                                     .most_words =
                                         (has_copy ? COPY_BYTES : sizeof spare) / sizeof *spare};
    while (mdn_root_read(&reader)) {
        struct mdn_range words = {(uintptr_t)reader.words,
                                  (uintptr_t)(reader.words + reader.count)};
        mark_in_place(marker, words, allow_interior);
    }
}

void mdn_mark_range(struct mdn_marker *marker, struct mdn_range range, bool allow_interior)
{
    /* A fiber's whole stack may be a root. Our own frames would overwrite its dead words between
       the audit's reading and the scan's, so both read one copy. */
    if (mdn_unlikely(marker->audit) && mdn_range_holds(range, mdn_cpu_stack_pointer()))
        mark_fragile(marker, range, allow_interior);
    else
        mark_in_place(marker, range, allow_interior);
}

void mdn_marker_push_root(struct mdn_marker *marker, struct mdn_work work)
{
    mdn_assert_leading(marker);
    if (mdn_marker_depth(marker) > LEAST_STACK_ENTRIES / 4)
        mdn_mark_drain(marker);
    mdn_marker_push(marker, work);
}

static bool has_exact_kinds(const struct mdn_trace *trace)
{
    unsigned actions = 0;
    for (size_t tag = 0; tag < MDN_TAG_COUNT; tag++)
        actions |= trace->actions[tag];
    return actions & MDN_TRACE_EXACT;
}

/* Work on the mark stack is scanned later, and by the rules for the heap's own words. */
static bool can_be_shared(const struct mdn_marker *marker, const struct mdn_root *root)
{
    size_t bytes = root->range.end - root->range.start;
    if (root->kind != MDN_ROOT_STACK)
        return root->kind > MDN_ROOT_THREAD_LOCAL && bytes >= LONG_ROOT_BYTES;
    return bytes >= LONG_STACK_BYTES && (!root->thread || root->thread->attached) &&
           !mdn_range_holds(root->range, mdn_cpu_stack_pointer()) &&
           !has_exact_kinds(marker->trace);
}

void mdn_mark_root(struct mdn_marker *marker, const struct mdn_root *root)
{
    bool is_ahead = marker->role == MDN_MARKER_AHEAD;
    if (!is_ahead)
        mdn_assert_leading(marker);
    struct mdn_range range = whole_words(root->range);
    bool allow_interior = root->kind <= MDN_ROOT_THREAD_LOCAL;
    if (root->fragile) {
        mark_fragile(marker, range, allow_interior);
    } else if (marker->audit || is_ahead || !can_be_shared(marker, root)) {
        mdn_mark_range(marker, range, allow_interior);
    } else {
        marker->root_bytes += range.end - range.start;
        mdn_marker_push_root(marker,
                             mdn_work_make(MDN_WORK_WORDS, range.start, range.end - range.start));
    }
}

void mdn_mark_contents(struct mdn_marker *marker, struct mdn_cell cell)
{
    mdn_assert(mdn_load(cell.state) & MDN_CELL_IN_USE);
    unsigned how = marker->trace->actions[cell.span->tag] & MDN_TRACE_HOW;
    if (how == MDN_TRACE_SCAN)
        mdn_scan_range(marker, (struct mdn_range){cell.start, cell.start + cell.span->cell_bytes},
                       false);
    else if (how == MDN_TRACE_CUSTOM)
        mdn_marker_call_tracer(marker, cell.start, cell.span->cell_bytes);
}

void mdn_mark_set(struct mdn_marker *marker, struct mdn_cell cell, bool marked)
{
    /* An early mark stands for one set now, which an audit must hear of. */
    if (!(*cell.state & (marked ? MDN_CELL_LIVE : MDN_CELL_MARKED)) &&
        !(marked && marker->excuses && (*cell.state & MDN_CELL_MARKED)))
        return;
    mdn_assert(marker->trace->actions[cell.span->tag]);
    mdn_cell_set_mark(cell.state, marked);
    if (!marked && marker->marking)
        mdn_solid_note_unmarked(marker->marking, cell);
    if (marker->audit)
        mdn_audit_note_mark(marker->audit, cell, marked);
}

static void take_overflow(struct mdn_marker *helper, void *leader)
{
    ((struct mdn_marker *)leader)->overflowed |= helper->overflowed;
    helper->overflowed = false;
}

static void drain_in_passes(struct mdn_marker *leader)
{
    do
        mdn_team_drain(leader);
    while (mdn_regions_next_pass(leader));
}

/* What was dropped is marked but not yet scanned, so scan every marked cell again. */
static void recover_from_overflow(struct mdn_marker *marker)
{
    for (struct mdn_span *span = mdn_span_after(NULL); span; span = mdn_span_after(span)) {
        if ((marker->trace->actions[span->tag] & MDN_TRACE_HOW) <= MDN_TRACE_LEAF)
            continue;
        uint8_t *states = mdn_span_states(span);
        for (size_t i = 0; i < span->cell_count; i++) {
            if (states[i] & MDN_CELL_MARKED) {
                mdn_mark_contents(marker,
                                  (struct mdn_cell){span, mdn_span_cell(span, i), &states[i]});
                drain_in_passes(marker);
            }
        }
    }
}

void mdn_mark_drain(struct mdn_marker *marker)
{
    mdn_assert_leading(marker);
    if (!mdn_marker_depth(marker) && !marker->overflowed)
        return;
    drain_in_passes(marker);
    for (mdn_team_each_helper(take_overflow, marker); marker->overflowed;
         mdn_team_each_helper(take_overflow, marker)) {
        marker->overflowed = false;
        recover_from_overflow(marker);
    }
}

static void clear_count(struct mdn_marker *marker, void *unused)
{
    (void)unused;
    marker->counted_bytes = 0;
}

static void add_count(struct mdn_marker *marker, void *bytes)
{
    *(size_t *)bytes += marker->counted_bytes;
}

size_t mdn_mark_count_bytes(struct mdn_marker *marker)
{
    mdn_assert_leading(marker);
    void (*visit)(struct mdn_marker *, void *) =
        marker->marking->is_counting ? add_count : clear_count;
    size_t bytes = 0;
    visit(marker, &bytes);
    mdn_team_each_helper(visit, &bytes);
    marker->marking->is_counting = true;
    return bytes;
}

static void verify_drained(struct mdn_marker *marker, void *broken)
{
    if (mdn_marker_depth(marker) || marker->overflowed)
        *(const char **)broken = "marker: a drain left cells unscanned";
    if (marker->deferring || marker->deferred)
        *(const char **)broken = "marker: a drain left a pass of deferred cells undone";
}

const char *mdn_mark_verify(struct mdn_marker *marker)
{
    mdn_assert_leading(marker);
    const char *broken = NULL;
    verify_drained(marker, (void *)&broken);
    mdn_team_each_helper(verify_drained, (void *)&broken);
    for (struct mdn_span *span = mdn_span_after(NULL); span; span = mdn_span_after(span))
        for (size_t i = 0; marker->trace->actions[span->tag] && i < span->cell_count;
             i += MDN_STATE_GROUP)
            if (mdn_span_match(span, i, MDN_CELL_DEFERRED))
                return "marker: a deferred cell was never scanned";
    return broken;
}

struct ending {
    struct mdn_mark_summary summary;
    struct mdn_array *blacklist;
};

static void finish(struct mdn_marker *marker, void *data)
{
    struct ending *ending = data;
    ending->summary.markers += marker->worked;
    ending->summary.root_bytes += marker->root_bytes;
    for (size_t i = 0; ending->blacklist && i < marker->blacklist_count; i++)
        mdn_array_push(ending->blacklist, &marker->blacklist[i], sizeof(uintptr_t));
    reset(marker);
}

struct mdn_mark_summary mdn_mark_end(struct mdn_marker *marker, struct mdn_array *blacklist)
{
    mdn_assert_leading(marker);
    marker->marking->is_active = false;
    marker->marking->solid_pages.count = 0;
    struct ending ending = {.blacklist = blacklist};
    if (blacklist)
        blacklist->count = 0;
    marker->worked = true;
    finish(marker, &ending);
    mdn_team_each_helper(finish, &ending);
    if (blacklist)
        mdn_array_sort(blacklist, sizeof(uintptr_t));
    return ending.summary;
}

struct mdn_marker *mdn_mark_create_solo(const struct mdn_trace *trace)
{
    struct mdn_marker *marker = mdn_marker_create(MDN_MARKER_SOLO);
    if (marker)
        marker->trace = trace;
    return marker;
}

void mdn_mark_destroy_solo(struct mdn_marker *marker)
{
    mdn_assert(marker->role == MDN_MARKER_SOLO);
    mdn_array_destroy(&marker->stack);
    mdn_os_release(marker, sizeof *marker);
}

bool mdn_mark_drain_solo(struct mdn_marker *marker)
{
    mdn_assert(marker->role == MDN_MARKER_SOLO && !marker->in_tracer);
    mdn_scan_until_empty(marker);
    bool whole = !marker->overflowed;
    marker->overflowed = false;
    reset(marker);
    return whole;
}
