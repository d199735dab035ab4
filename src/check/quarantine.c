#include "check/quarantine.h"

#include "check/budget.h"
#include "check/lsan.h"
#include "check/search.h"
#include "heap/heap.h"
#include "heap/purge.h"
#include "os/fallback.h"
#include "os/guard.h"
#include "os/vfork.h"

/* How much may be freed between sweeps, beside a third of the memory in use. More is allowed
   while every block takes a page. */
#define LEAST_LIMIT_BYTES (28 * MDN_MIB)
#define LEAST_GUARDED_LIMIT_BYTES (40 * MDN_MIB)

#define MAY_MISS "so freed blocks may be reused too soon, and a use after free be missed"

enum { MOST_FAILURES = 3, MOST_LATE_SEALS = 64, MOST_FETCHED_BYTES = 8192, PREFETCHED_CELLS = 16 };

/* A batch stays in the CPU's first cache, but each read of a fragile root is a system call. */
enum { BATCH_WORDS = 512, FRAGILE_WORDS = 8192 };

static struct {
    size_t freed_bytes; /* since the last sweep */
    size_t limit_bytes;
    unsigned failures; /* to search with the world stopped, in a row */
    unsigned late_seals;
    struct mdn_array batch; /* of words, without their tags, that wait to be marked from */
} quarantine = {.limit_bytes = LEAST_LIMIT_BYTES};

void mdn_quarantine_add(size_t bytes)
{
    __atomic_add_fetch(&quarantine.freed_bytes, bytes, __ATOMIC_RELAXED);
}

bool mdn_quarantine_is_due(void)
{
    return mdn_load(&quarantine.freed_bytes) >= mdn_load(&quarantine.limit_bytes);
}

struct marking {
    struct mdn_root_visitor visitor;
    struct mdn_marker *marker;
    struct mdn_block fetched; /* and not yet read */
};

static void mark_batch(const struct marking *marking)
{
    uintptr_t *words = quarantine.batch.items;
    mdn_mark_range(
        marking->marker,
        (struct mdn_range){(uintptr_t)words, (uintptr_t)(words + quarantine.batch.count)}, false);
    quarantine.batch.count = 0;
}

/* The source may be the batch's own free part. */
static void add_to_batch(const uintptr_t *words, size_t count)
{
    typedef uintptr_t pair __attribute__((vector_size(2 * sizeof *words), aligned(sizeof *words)));
    uintptr_t *batch = (uintptr_t *)quarantine.batch.items + quarantine.batch.count;
    for (size_t i = 0; i + 1 < count; i += 2)
        *(pair *)&batch[i] = *(const pair *)&words[i] & MDN_SEARCH_ADDRESS_MASK;
    if (count % 2)
        batch[count - 1] = words[count - 1] & MDN_SEARCH_ADDRESS_MASK;
    quarantine.batch.count += count;
}

/* The marker knows nothing of tags, so it is given a copy without them. */
static void mark_range(const struct marking *marking, struct mdn_range range, bool fragile)
{
    struct mdn_root_reader reader = {
        .rest = range, .fragile = fragile, .most_words = fragile ? FRAGILE_WORDS : BATCH_WORDS};
    for (;;) {
        if (quarantine.batch.count >= BATCH_WORDS)
            mark_batch(marking);
        reader.copy = (uintptr_t *)quarantine.batch.items + quarantine.batch.count;
        if (!mdn_root_read(&reader))
            return;
        add_to_batch(reader.words, reader.count);
    }
}

static void mark_root(struct mdn_root_visitor *visitor, const struct mdn_root *root)
{
    mark_range((struct marking *)visitor, root->range, root->fragile);
}

/* Those whose blocks have not been freed. */
static uint64_t cells_in_use(const struct mdn_span *span, size_t first)
{
    uint64_t cells = 0;
    for (unsigned family = 0; family <= MDN_FAMILY_NEW_ARRAY; family++) {
        unsigned flags = family << MDN_BLOCK_FAMILY_SHIFT;
        cells |= mdn_span_match(span, first, (uint8_t)(MDN_CELL_LIVE | flags)) |
                 mdn_span_match(span, first, (uint8_t)(MDN_CELL_MARKED | flags));
    }
    return cells;
}

/* Prefetches this block and reads the one before it. The CPU does not prefetch across a guard. */
static void mark_from_block(struct marking *marking, const struct mdn_block *block)
{
    uintptr_t end = mdn_min(block->end, block->start + MOST_FETCHED_BYTES);
    for (uintptr_t at = block->start; at < end; at += MDN_CACHE_LINE_BYTES)
        __builtin_prefetch((const void *)at);
    mdn_search_block(&marking->visitor, &marking->fetched);
    marking->fetched = *block;
}

/* Every block in use counts, reachable or not. They are read in address order, and small ones a
   run at a time, which is several times as fast as following pointers. */
static void mark_from_span(struct marking *marking, const struct mdn_span *span)
{
    for (size_t first = 0; first < span->cell_count; first += MDN_STATE_GROUP) {
        for (uint64_t cells = cells_in_use(span, first), rest; cells; cells = rest) {
            size_t index = first + mdn_lowest_bit(cells);
            if (span->cell_bytes >= mdn_guard_bytes) {
                struct mdn_block block = mdn_block_of_cell(span, index);
                mark_from_block(marking, &block);
                rest = cells & (cells - 1);
                continue;
            }
            rest = cells & (cells + (cells & -cells));
            size_t end = index + (size_t)__builtin_popcountll(cells ^ rest);
            mark_range(marking,
                       (struct mdn_range){mdn_span_cell(span, index), mdn_span_cell(span, end)},
                       false);
        }
    }
}

static void mark_from_roots(struct marking *marking, bool is_stopped)
{
    static struct mdn_fallback unstopped = {.what = "quarantine sweeps with threads running"};
    static struct mdn_fallback partial = {.what = "quarantine sweeps that missed some roots"};
    if (!is_stopped) {
        mdn_fallback_warn(&unstopped, "the program's threads cannot be stopped, " MAY_MISS);
        mdn_search_roots_unstopped(&marking->visitor);
        return;
    }
    if (!mdn_search_find_roots())
        mdn_fallback_warn(&partial, "the program's mappings cannot be read in /proc, " MAY_MISS);
    mdn_search_roots(&marking->visitor, &marking->visitor, marking->marker);
}

/* Counts the bytes that were read. */
static size_t mark_referenced_blocks(struct mdn_marker *marker, bool is_stopped)
{
    struct marking marking = {{.visit = mark_root}, marker, {0}};
    mark_from_roots(&marking, is_stopped);
    for (struct mdn_span *span = NULL; (span = mdn_check_span_after(span));)
        mark_from_span(&marking, span);
    mdn_search_block(&marking.visitor, &marking.fetched);
    mark_batch(&marking);
    mdn_mark_drain(marker);
    return mdn_mark_end(marker, NULL).root_bytes;
}

/* Marks every block that is pointed to. False to put the sweep off; but not for ever,
   since a search that may miss a pointer is better than running out of memory. */
static bool search_for_pointers(struct mdn_search *search)
{
    static const struct mdn_trace trace = {.actions[MDN_TAG_CHECK] = MDN_TRACE_LEAF};
    static struct mdn_fallback unsearched = {.what = "quarantine sweeps with no search"};
    static struct mdn_marking marking;
    struct mdn_marker *marker =
        mdn_array_reserve(&quarantine.batch, BATCH_WORDS + FRAGILE_WORDS, sizeof(uintptr_t))
            ? mdn_mark_begin(&marking, &trace, 1, false)
            : NULL;
    bool is_stopped = marker && mdn_search_stop_world(search);
    quarantine.failures = is_stopped ? 0 : quarantine.failures + 1;
    if (quarantine.failures % MOST_FAILURES) {
        if (marker)
            mdn_mark_end(marker, NULL);
        return false;
    }
    if (!marker) {
        mdn_fallback_warn(&unsearched, "there is no memory to search for pointers, " MAY_MISS);
        return true;
    }
    size_t least_bytes = mdn_budget.outgrown ? LEAST_LIMIT_BYTES : LEAST_GUARDED_LIMIT_BYTES;
    /* Reading a guarded block costs about as much as reading its whole page. */
    size_t live_bytes =
        mark_referenced_blocks(marker, is_stopped) +
        mdn_excess(mdn_budget_live_blocks(), MDN_USUAL_GUARD_BUDGET) * mdn_guard_bytes;
    mdn_store(&quarantine.limit_bytes, least_bytes + live_bytes / 3);
    mdn_search_resume_world(search);
    return true;
}

/* True if its cell is now free. */
static bool sweep_freed_block(const struct mdn_span *span, size_t index)
{
    struct mdn_block block = mdn_block_of_cell(span, index);
    bool is_sealed = *block.state & MDN_BLOCK_SEALED;
    if (!is_sealed)
        mdn_block_check_freed(&block);
    if (*block.state & MDN_CELL_MARKED) {
        mdn_cell_set_mark(block.state, false);
        /* Something points to it, so it is among the few that can still be misused. */
        if (!is_sealed && block.label->guarded && !block.label->excused &&
            quarantine.late_seals++ < MOST_LATE_SEALS)
            mdn_block_seal(&block);
        return false;
    }
    if (is_sealed)
        mdn_block_unseal(&block);
    /* Its guard may have been left open for a bad access. */
    if (block.label->excused && block.label->guarded)
        mdn_os_guard(mdn_room_guard(block.room));
    mdn_cell_change(block.state, MDN_CELL_LIVE, MDN_CELL_FREE);
    return true;
}

MDN_FAST void prefetch_if_freed(const struct mdn_span *span, size_t index)
{
    if (index < span->cell_count && span->cell_bytes < mdn_guard_bytes &&
        mdn_span_states(span)[index] & MDN_BLOCK_FREED) {
        __builtin_prefetch((const char *)mdn_span_cell(span, index) + MDN_ZONE_BEFORE_BYTES);
        __builtin_prefetch((const char *)mdn_span_cell(span, index + 1) - MDN_GRANULE_BYTES - 1);
    }
}

static enum mdn_swept sweep_span(struct mdn_span *span, void *unused)
{
    (void)unused;
    if (span->previous && mdn_span_checked(span->previous)->is_guarded)
        mdn_guarded_span_prefetch(span->previous);
    const uint8_t *states = mdn_span_states(span);
    size_t free_cells = 0;
    for (size_t i = 0; i < span->cell_count; i++) {
        prefetch_if_freed(span, i + PREFETCHED_CELLS);
        free_cells += states[i] & MDN_BLOCK_FREED ? sweep_freed_block(span, i) : !states[i];
    }
    mdn_span_count_marks(span, true);
    /* Guarded cells are costly to make, so they are kept for as long as they are in demand. */
    bool is_wanted = mdn_span_checked(span)->is_guarded && span->size_class != MDN_CLASS_LARGE &&
                     !span->idle_ticks;
    span->idle_ticks = 1;
    if (free_cells == span->cell_count && !is_wanted)
        return MDN_SWEPT_EMPTY;
    return free_cells ? MDN_SWEPT_ROOMY : MDN_SWEPT_FULL;
}

static void sweep(struct mdn_search *search)
{
    if (!mdn_load(&quarantine.freed_bytes))
        return;
    mdn_store(&quarantine.freed_bytes, 0);
    /* The parent's next sweep will do. */
    if (mdn_os_is_vfork_child() || !search_for_pointers(search))
        return;
    quarantine.late_seals = 0;
    mdn_lsan_forget_freed();
    mdn_arenas_sweep(sweep_span);
    if (mdn_heap_usage().dirty_bytes > 4 * quarantine.limit_bytes)
        mdn_purge_now();
}

void mdn_quarantine_sweep(void)
{
    if (mdn_load(&quarantine.freed_bytes))
        mdn_search(sweep);
}
