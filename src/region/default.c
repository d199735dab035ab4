/* The default policy's cells. default_layout.h gives the whole design. */
#include "inspector.h"
#include "request.h"
#include "run_map.h"
#include "walk.h"

enum {
    MOST_CELLS = 64,
    /* A run that stays nearly empty wastes more than headers would. So a class gets runs only
       after this many requests, in a heap of some size, and their length is a share of the heap. */
    DEMAND_FOR_RUNS = 64,
    LEAST_HEAP_FOR_RUNS_BYTES = 32768,
    RUNS_PER_HEAP = 512,
    RECIPROCAL_BITS = 18,
    PROBES = 4,
};

/* Lies just before its cells. Lists hold its own offset. */
struct MDN_OVERLAY run {
    struct mdn_links links;
    uint64_t vacant;
    uint16_t span_bytes; /* of all the cells */
    uint16_t cell_bytes;
    uint16_t reciprocal; /* to divide by cell_bytes */
    uint16_t cell_count;
};

enum { RUN_BYTES = 24 };
_Static_assert(sizeof(struct run) == RUN_BYTES, "the same layout for 32- and 64-bit processes");

static inline struct run *run_of(const struct mdn_control *control, uint32_t cells)
{
    return mdn_at(control, cells - RUN_BYTES);
}

/* From a run's block to its cells. */
static inline uint32_t lead_bytes(const struct mdn_control *control)
{
    return mdn_round_up(RUN_BYTES, control->alignment);
}

static inline uint32_t class_of(uint32_t cell_bytes)
{
    return cell_bytes / MDN_CELL_STEP_BYTES - 1;
}

static inline mdn_word *open_runs(const struct mdn_control *control, uint32_t cell_bytes)
{
    return &mdn_default_of(control)->open_runs[class_of(cell_bytes)];
}

static inline uint64_t all_cells(const struct run *run)
{
    return UINT64_MAX >> (MOST_CELLS - run->cell_count);
}

static inline bool is_empty(const struct run *run)
{
    return run->vacant == all_cells(run);
}

static inline uint16_t reciprocal_of(uint32_t cell_bytes)
{
    return (uint16_t)((1U << RECIPROCAL_BITS) / cell_bytes + 1);
}

/* The index of free blocks. */

MDN_ALWAYS_INLINE struct mdn_bins bins_of(const struct mdn_control *control)
{
    struct mdn_default *state = mdn_default_of(control);
    return (struct mdn_bins){state->filled, state->heads, &state->filled_words, PROBES};
}

static uint32_t state_bytes(uint32_t limit)
{
    return (uint32_t)sizeof(struct mdn_default) + mdn_bin_heads_bytes(limit);
}

static uint32_t find(struct mdn_view *view, uint32_t bytes)
{
    return mdn_bins_find(view->control, bins_of(view->control), bytes);
}

static void insert(struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    mdn_bins_insert(control, bins_of(control), block, bytes);
}

static void withdraw(struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    mdn_bins_remove(control, bins_of(control), block, bytes);
}

/* Allocating. */

static uint32_t cells_for_new_run(const struct mdn_control *control, uint32_t cell_bytes)
{
    uint32_t span_bytes = control->peak_top / RUNS_PER_HEAP;
    if (span_bytes < MDN_SHORTEST_SPAN_BYTES + cell_bytes)
        span_bytes = MDN_SHORTEST_SPAN_BYTES + cell_bytes;
    if (span_bytes > MDN_LONGEST_SPAN_BYTES)
        span_bytes = MDN_LONGEST_SPAN_BYTES;
    return span_bytes / cell_bytes < MOST_CELLS ? span_bytes / cell_bytes : MOST_CELLS;
}

static bool open_run(struct mdn_view *view, uint32_t cell_bytes)
{
    struct mdn_control *control = view->control;
    uint32_t count = cells_for_new_run(control, cell_bytes), span_bytes = count * cell_bytes;
    uint32_t bytes = mdn_block_bytes_for(control, lead_bytes(control) + span_bytes);
    uint32_t block = bytes ? mdn_block_take(view, bytes, MDN_BLOCK_HELD) : 0;
    if (!block)
        return false;
    uint32_t cells = block + lead_bytes(control);
    if (!mdn_run_map_add(view, cells, span_bytes)) {
        mdn_block_release(view, block);
        return false;
    }
    struct run *run = run_of(control, cells);
    run->span_bytes = (uint16_t)span_bytes;
    run->cell_bytes = (uint16_t)cell_bytes;
    run->reciprocal = reciprocal_of(cell_bytes);
    run->cell_count = (uint16_t)count;
    run->vacant = all_cells(run);
    mdn_list_push(control, open_runs(control, cell_bytes), cells - RUN_BYTES);
    return true;
}

static inline void *take_cell(struct mdn_control *control, uint32_t cell_bytes)
{
    mdn_word *list = open_runs(control, cell_bytes);
    struct run *run = mdn_at(control, *list);
    uint64_t vacant = run->vacant;
    run->vacant = vacant & (vacant - 1);
    if (mdn_rarely(!run->vacant))
        mdn_list_remove(control, list, *list);
    return (char *)(run + 1) + (uint32_t)__builtin_ctzll(vacant) * cell_bytes;
}

/* Whether a class that has no open run has been given one. */
static bool earns_run(struct mdn_view *view, uint32_t cell_bytes)
{
    struct mdn_control *control = view->control;
    uint8_t *demand = &mdn_default_of(control)->demand[class_of(cell_bytes)];
    /* The collector keeps its marks in headers. */
    if (control->is_collected || control->peak_top < LEAST_HEAP_FOR_RUNS_BYTES)
        return false;
    if (*demand == DEMAND_FOR_RUNS)
        return open_run(view, cell_bytes);
    ++*demand;
    return false;
}

static inline uint32_t cell_bytes_for(const struct mdn_control *control, size_t size)
{
    return (((uint32_t)size - (size != 0)) | (control->alignment - 1U)) + 1;
}

static void *alloc(struct mdn_view *view, size_t size)
{
    struct mdn_control *control = view->control;
    uint32_t cell_bytes = cell_bytes_for(control, size);
    if (size <= MDN_LARGEST_CELL_BYTES &&
        (*open_runs(control, cell_bytes) || earns_run(view, cell_bytes)))
        return take_cell(control, cell_bytes);
    return mdn_block_alloc(view, size);
}

/* The short cut: a cell from a run that is already open. */
static void *front_alloc(struct mdn_view *view, size_t size)
{
    struct mdn_control *control = view->control;
    uint32_t cell_bytes = cell_bytes_for(control, size);
    if (size > MDN_LARGEST_CELL_BYTES || mdn_rarely(!*open_runs(control, cell_bytes)) ||
        mdn_rarely(control->keeps_sizes))
        return mdn_region_alloc(view, size);
    return take_cell(control, cell_bytes);
}

/* Freeing. */

/* Whether the cells that the map found reach as far as the offset. */
static inline bool cells_hold(const struct mdn_control *control, uint32_t cells, uint32_t offset)
{
    return cells && offset - cells < run_of(control, cells)->span_bytes;
}

/* Finds the bit of the live cell that is this far into a run's cells. */
static inline enum midden_region_error find_cell(const struct run *run, uint32_t distance,
                                                 uint64_t *bit)
{
    uint32_t index = distance * run->reciprocal >> RECIPROCAL_BITS;
    *bit = (uint64_t)1 << index % MOST_CELLS;
    if (mdn_rarely(index * run->cell_bytes != distance))
        return MIDDEN_REGION_NOT_A_BLOCK;
    return mdn_rarely(run->vacant & *bit) ? MIDDEN_REGION_ALREADY_FREE : MIDDEN_REGION_OK;
}

/* Where a held block's cells begin, or 0 if it is part of the map. */
static uint32_t cells_in(const struct mdn_control *control, uint32_t block)
{
    uint32_t cells = block + lead_bytes(control);
    return cells < control->top && mdn_run_map_find(control, cells) == cells ? cells : 0;
}

static void close_run(struct mdn_view *view, uint32_t cells)
{
    struct mdn_control *control = view->control;
    const struct run *run = run_of(control, cells);
    mdn_list_remove(control, open_runs(control, run->cell_bytes), cells - RUN_BYTES);
    if (control->rover == cells - lead_bytes(control))
        control->rover = 0;
    mdn_run_map_remove(view, cells, run->span_bytes);
    /* The map is too dear to make for each request of a program that has no lasting cells. */
    if (!mdn_default_of(control)->leaf_count)
        mdn_default_of(control)->demand[class_of(run->cell_bytes)] = 0;
    mdn_block_release(view, cells - lead_bytes(control));
}

/* One run may stay while it is empty, so that a lone cell that comes and goes does not open a run
   each time. With more, one request might have to close them all. The rover rests on this spare,
   though a program that knows only version 1 may have moved it to any block. */
static uint32_t spare_cells(const struct mdn_control *control)
{
    if (!control->rover)
        return 0;
    return control->version == 1 ? cells_in(control, control->rover)
                                 : control->rover + lead_bytes(control);
}

static void give_up_spare(struct mdn_view *view)
{
    uint32_t cells = spare_cells(view->control);
    view->control->rover = 0;
    if (cells && is_empty(run_of(view->control, cells)))
        close_run(view, cells);
}

/* This and reopen_run return a status so that a free can end by jumping to them. */
static MDN_APART enum midden_region_error retire_run(struct mdn_view *view, uint32_t cells)
{
    struct mdn_control *control = view->control;
    const struct run *run = run_of(control, cells);
    if (run->links.next | run->links.previous) {
        close_run(view, cells);
    } else if (control->rover != cells - lead_bytes(control)) {
        give_up_spare(view);
        control->rover = cells - lead_bytes(control);
    } else {
        return MIDDEN_REGION_OK;
    }
    /* The spare keeps no part of the map, so a region that has been emptied is one free block. */
    uint32_t spare = spare_cells(control);
    if (spare && !mdn_run_map_has_company(control, spare, run_of(control, spare)->span_bytes))
        give_up_spare(view);
    return MIDDEN_REGION_OK;
}

static MDN_APART enum midden_region_error reopen_run(struct mdn_view *view, uint32_t cells)
{
    struct mdn_control *control = view->control;
    mdn_word *list = open_runs(control, run_of(control, cells)->cell_bytes);
    uint32_t other = *list;
    mdn_list_push(control, list, cells - RUN_BYTES);
    if (other && is_empty(mdn_at(control, other)))
        close_run(view, other + RUN_BYTES);
    return MIDDEN_REGION_OK;
}

MDN_INLINE enum midden_region_error vacate(struct mdn_view *view, uint32_t cells, uint64_t bit)
{
    struct run *run = run_of(view->control, cells);
    uint64_t vacant = run->vacant;
    run->vacant = vacant | bit;
    if (mdn_rarely(!vacant))
        return reopen_run(view, cells);
    return mdn_rarely(is_empty(run)) ? retire_run(view, cells) : MIDDEN_REGION_OK;
}

static enum midden_region_error free_cell_or_block(struct mdn_view *view, uint32_t offset)
{
    uint32_t cells = mdn_run_map_find(view->control, offset);
    if (!cells_hold(view->control, cells, offset))
        return mdn_block_free(view, offset);
    uint64_t bit;
    enum midden_region_error error = find_cell(run_of(view->control, cells), offset - cells, &bit);
    return error ? error : vacate(view, cells, bit);
}

static MDN_APART enum midden_region_error front_free_block(struct mdn_view *view, uint32_t offset)
{
    if (mdn_block_could_start(view->control, offset) && !mdn_block_free(view, offset))
        return MIDDEN_REGION_OK;
    return mdn_region_free(view, mdn_at(view->control, offset));
}

/* The short cut. It changes nothing unless the pointer is good, and the long way reports one that
   is not. */
static enum midden_region_error front_free(struct mdn_view *view, void *block)
{
    struct mdn_control *control = view->control;
    uintptr_t offset = (uintptr_t)block - (uintptr_t)control;
    if (mdn_rarely(offset >= control->top || mdn_run_map_is_between_leaves((uint32_t)offset)))
        return mdn_region_free(view, block);
    uint32_t cells = mdn_run_map_find_in_leaf(control, (uint32_t)offset);
    if (!cells_hold(control, cells, (uint32_t)offset))
        return front_free_block(view, (uint32_t)offset);
    uint64_t bit;
    if (find_cell(run_of(control, cells), (uint32_t)offset - cells, &bit))
        return mdn_region_free(view, block);
    return vacate(view, cells, bit);
}

static struct mdn_verdict examine(const struct mdn_control *control, uint32_t offset)
{
    uint32_t cells = mdn_run_map_find(control, offset);
    if (!cells_hold(control, cells, offset))
        return mdn_block_examine(control, offset);
    const struct run *run = run_of(control, cells);
    uint64_t bit;
    return (struct mdn_verdict){find_cell(run, offset - cells, &bit), run->cell_bytes, true};
}

static void coalesce(struct mdn_view *view)
{
    const struct mdn_control *control = view->control;
    give_up_spare(view);
    /* Version 1 may have been saved with a spare for every class. */
    for (uint32_t i = 0; control->version == 1 && i < MDN_CELL_CLASSES; i++) {
        uint32_t first = mdn_default_of(control)->open_runs[i];
        if (first && is_empty(mdn_at(control, first)))
            close_run(view, first + RUN_BYTES);
    }
}

/* Inspecting. */

static bool is_well_formed(const struct mdn_control *control, uint32_t cells)
{
    const struct run *run = run_of(control, cells);
    uint32_t block_bytes = mdn_block_bytes(control, cells - lead_bytes(control));
    return run->cell_bytes - 1U < MDN_LARGEST_CELL_BYTES &&
           !(run->cell_bytes % control->alignment) && run->cell_count - 1U < MOST_CELLS &&
           !(run->vacant & ~all_cells(run)) && run->reciprocal == reciprocal_of(run->cell_bytes) &&
           run->span_bytes == run->cell_count * run->cell_bytes &&
           lead_bytes(control) + run->span_bytes < block_bytes;
}

static bool walk_held(const struct mdn_control *control, uint32_t block, struct mdn_walker walker)
{
    uint32_t cell = cells_in(control, block), start = block - MDN_HEADER_BYTES;
    if (!cell)
        return mdn_walk_block(control, block, MIDDEN_REGION_CONTROL, walker);
    const struct run *run = run_of(control, cell);
    bool goes_on =
        is_well_formed(control, cell) && mdn_walk_range(start, cell, MIDDEN_REGION_CONTROL, walker);
    for (uint32_t i = 0; goes_on && i < run->cell_count; i++, cell += run->cell_bytes)
        goes_on = run->vacant >> i & 1 ? mdn_walk_range(cell, cell + run->cell_bytes,
                                                        MIDDEN_REGION_SET_ASIDE, walker)
                                       : mdn_walk_live(control, cell, 0, run->cell_bytes, walker);
    return goes_on && mdn_walk_range(cell, start + mdn_block_bytes(control, block),
                                     MIDDEN_REGION_CONTROL, walker);
}

static bool is_set_aside(const struct mdn_control *control, uint32_t block)
{
    uint32_t cells = cells_in(control, block);
    return cells && is_well_formed(control, cells) && is_empty(run_of(control, cells));
}

static uint32_t sure_bytes(const struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    return mdn_bins_sure_bytes(control, bins_of(control), block, bytes);
}

#define RULE_MAP_SHOWS_RUNS "the run map must show each run, and nothing else"
#define RULE_OPEN_RUNS_LISTED "a class must list exactly its runs that have a vacant cell"

static struct mdn_region_fault check_lists(const struct mdn_control *control, uint32_t open_count)
{
    for (uint32_t i = 0; i < MDN_CELL_CLASSES; i++) {
        uint32_t member = mdn_default_of(control)->open_runs[i], previous = 0;
        for (; member; open_count--) {
            uint32_t block = member + RUN_BYTES - lead_bytes(control);
            if (!mdn_block_is(control, block, MDN_BLOCK_HELD) || !cells_in(control, block))
                return mdn_broken(RULE_OPEN_RUNS_LISTED, previous);
            const struct run *run = mdn_at(control, member);
            if (!run->vacant || class_of(run->cell_bytes) != i)
                return mdn_broken(RULE_OPEN_RUNS_LISTED, block);
            if (run->links.previous != previous)
                return mdn_broken(MDN_RULE_LINKS_AGREE, block);
            previous = member;
            member = run->links.next;
        }
    }
    return open_count ? mdn_broken(RULE_OPEN_RUNS_LISTED, 0) : MDN_SOUND;
}

struct mdn_region_fault mdn_check_default(const struct mdn_control *control,
                                          struct mdn_region_census census)
{
    uint32_t known_blocks = 0, unexplained_posts = 0, open_count = 0;
    struct mdn_region_fault fault = mdn_bins_check(control, bins_of(control), census.free_blocks);
    if (!fault.rule)
        fault = mdn_run_map_check(control, &known_blocks, &unexplained_posts);
    if (fault.rule)
        return fault;

    uint32_t block = control->first;
    for (; block != control->top; block += mdn_block_bytes(control, block)) {
        bool is_held = mdn_block_state(control, block) == MDN_BLOCK_HELD;
        uint32_t cells = is_held ? cells_in(control, block) : 0;
        if (!cells)
            continue;
        if (!is_well_formed(control, cells))
            return mdn_broken("a run's table must describe cells that fit it", block);
        const struct run *run = run_of(control, cells);
        uint32_t end_post = mdn_first_post_from(cells + run->span_bytes);
        for (uint32_t post = mdn_first_post_from(cells); post < end_post; post++) {
            if (mdn_run_map_at(control, post) != cells)
                return mdn_broken(RULE_MAP_SHOWS_RUNS, block);
            unexplained_posts--;
        }
        known_blocks++;
        open_count += run->vacant != 0;
    }
    if (control->version != 1 && control->rover && !cells_in(control, control->rover))
        return mdn_broken("the rover must rest on a run", 0);
    if (unexplained_posts || known_blocks != census.held_blocks)
        return mdn_broken(RULE_MAP_SHOWS_RUNS, 0);
    return check_lists(control, open_count);
}

void midden_region_default(struct midden_region *region)
{
    struct mdn_view *view = mdn_block_layer(region, MDN_POLICY_DEFAULT);
    view->state_bytes = state_bytes;
    if (MDN_WANTS_SHORT_CUTS) {
        view->front_alloc = front_alloc;
        view->front_free = front_free;
    }
    view->alloc = alloc;
    view->free = free_cell_or_block;
    view->examine = examine;
    view->find = find;
    view->insert = insert;
    view->remove = withdraw;
    view->coalesce = coalesce;
}

struct mdn_inspector mdn_inspect_default(void)
{
    return (struct mdn_inspector){walk_held, is_set_aside, sure_bytes};
}
