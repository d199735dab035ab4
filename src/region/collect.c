/* Conservative mark and sweep, under any policy.

   1. A walk over the heap notes where each block starts, in a bitmap above the top (scratch.h).
      The block that holds an address is then the nearest start at or below it.
   2. Marking sets a bit in the header, and stacks the block to be scanned. The stack has whatever
      room is left. When it is full, the range of the blocks that it could not take is noted,
      and the marked blocks of that range are scanned afterwards.
   3. The sweep frees each stretch of unmarked blocks as one. */
#include "banks.h"
#include "block.h"
#include "scratch.h"

typedef uintptr_t MDN_OVERLAY any_word;

struct mdn_region_marker {
    struct mdn_control *control;
    struct mdn_starts starts;
    mdn_word *stack;
    uint32_t depth, capacity;
    uint32_t lowest_dropped, highest_dropped;
};

/* False if a header is overwritten. Past it, nothing could be known to be dead. */
static bool start_marking(struct mdn_region_marker *marker, struct mdn_control *control)
{
    *marker = (struct mdn_region_marker){.control = control};
    marker->stack =
        mdn_starts_clear(&marker->starts, mdn_word_at(control, control->top), control->top);
    marker->capacity = (uint32_t)(mdn_word_at(control, control->size & ~3U) - marker->stack);

    uint32_t block = control->first;
    for (; block != control->top; block += mdn_block_bytes(control, block)) {
        if (!mdn_header_fits(control, block, mdn_header(control, block)))
            return false;
        mdn_starts_add(&marker->starts, block);
    }
    return true;
}

/* A block reaches as far as the next one's offset, and so takes in a pointer past its end. */
static inline void mark(struct mdn_region_marker *marker, uintptr_t offset)
{
    struct mdn_control *control = marker->control;
    if (offset < control->first || offset >= control->top)
        return;
    uint32_t block = mdn_starts_find(&marker->starts, (uint32_t)offset);
    if (mdn_block_state(control, block) != MDN_BLOCK_LIVE)
        return;
    mdn_block_set_state(control, block, MDN_BLOCK_MARKED);
    if (marker->depth < marker->capacity) {
        marker->stack[marker->depth++] = block;
        return;
    }
    if (!marker->lowest_dropped || block < marker->lowest_dropped)
        marker->lowest_dropped = block;
    if (block > marker->highest_dropped)
        marker->highest_dropped = block;
}

static void scan_block(struct mdn_region_marker *marker, uint32_t block)
{
    const struct mdn_control *control = marker->control;
    const any_word *words = mdn_at(control, block);
    size_t count = (mdn_block_bytes(control, block) - MDN_HEADER_BYTES) / sizeof *words;
    for (size_t i = 0; i < count; i++)
        mark(marker, words[i] - (uintptr_t)control);
}

static void drain(struct mdn_region_marker *marker)
{
    while (marker->depth)
        scan_block(marker, marker->stack[--marker->depth]);
}

static void finish_marking(struct mdn_region_marker *marker)
{
    const struct mdn_control *control = marker->control;
    drain(marker);
    while (marker->lowest_dropped) {
        uint32_t block = marker->lowest_dropped, last = marker->highest_dropped;
        marker->lowest_dropped = marker->highest_dropped = 0;
        for (; block <= last; block += mdn_block_bytes(control, block)) {
            if (mdn_block_state(control, block) == MDN_BLOCK_MARKED) {
                scan_block(marker, block);
                drain(marker);
            }
        }
    }
}

void midden_region_scan(struct midden_region *region, const void *start, size_t bytes)
{
    struct mdn_region_marker *marker = mdn_view_of(region)->marker;
    size_t padding = (0 - (uintptr_t)start) % sizeof(any_word);
    if (!marker || bytes <= padding)
        return;
    const any_word *words = (const void *)((const char *)start + padding);
    for (size_t i = 0; i < (bytes - padding) / sizeof *words; i++) {
        mark(marker, words[i] - (uintptr_t)marker->control);
        drain(marker);
    }
}

struct harvest {
    uint32_t live_bytes, reclaimed_bytes;
};

static struct harvest sweep(struct mdn_view *view)
{
    struct mdn_control *control = view->control;
    struct harvest harvest = {0};
    for (uint32_t block = control->first; block != control->top;) {
        uint32_t header = mdn_header(control, block);
        uint32_t end = block + mdn_header_bytes(header);
        if (mdn_header_state(header) == MDN_BLOCK_MARKED) {
            mdn_block_set_state(control, block, MDN_BLOCK_LIVE);
            harvest.live_bytes += end - block;
        } else if (mdn_header_state(header) == MDN_BLOCK_LIVE) {
            while (end != control->top && mdn_block_state(control, end) == MDN_BLOCK_LIVE) {
                uint32_t dead = end;
                end += mdn_block_bytes(control, dead);
                mdn_block_erase(control, dead, block);
            }
            harvest.reclaimed_bytes += end - block;
            mdn_header_set(control, block, (end - block) | (header & MDN_BLOCK_FLAGS));
            end = mdn_block_release(view, block);
        }
        block = end;
    }
    return harvest;
}

/* A collected region has no cells, so this serves every policy. */
static struct mdn_verdict examine_while_marking(const struct mdn_control *control, uint32_t offset)
{
    struct mdn_verdict verdict = mdn_block_examine(control, offset);
    if (verdict.error)
        verdict.error = mdn_block_verify(control, offset, MDN_BLOCK_MARKED);
    return verdict;
}

/* The callback may ask the size of any live block, and some are marked by then. */
static void mark_roots(struct mdn_view *view, struct mdn_region_marker *marker)
{
    struct mdn_verdict (*examine)(const struct mdn_control *, uint32_t) = view->examine;
    view->examine = examine_while_marking;
    view->marker = marker;
    view->roots((struct midden_region *)view, view->roots_context);
    view->marker = NULL;
    view->examine = examine;
}

static struct harvest collect(struct mdn_view *view, uint32_t kept_block)
{
    struct mdn_region_marker marker;
    if (!view->make_room || view->marker || !start_marking(&marker, view->control))
        return (struct harvest){0};
    mark(&marker, kept_block);
    mark(&marker, view->control->anchor);
    mark_roots(view, &marker);
    finish_marking(&marker);
    return sweep(view);
}

size_t midden_region_collect(struct midden_region *region)
{
    struct mdn_view *view = mdn_view_of(region);
    mdn_region_lock(view);
    size_t bytes = collect(view, 0).reclaimed_bytes;
    mdn_region_unlock(view);
    return bytes;
}

/* Also grows the region to half as much again as survives, or a nearly full one would be
   collected for every request. */
static void make_room(struct mdn_view *view, uint32_t kept_block)
{
    const struct mdn_control *control = view->control;
    uint32_t used = control->first + collect(view, kept_block).live_bytes;
    uint32_t most = mdn_region_room(control, control->limit);
    uint32_t wanted = used / 2 < most - used ? used + used / 2 : most;
    if (wanted > control->room) {
        view->postpones_growth = false;
        mdn_region_grow(view, wanted);
        view->postpones_growth = true;
    }
}

enum midden_region_error midden_region_set_roots(struct midden_region *region,
                                                 midden_region_roots_fn *roots, void *context)
{
    struct mdn_view *view = mdn_view_of(region);
    if (!view->control->is_collected)
        return MIDDEN_REGION_BAD_OPTION;
    view->roots = roots;
    view->roots_context = context;
    view->make_room = roots ? make_room : NULL;
    view->postpones_growth = roots != NULL;
    return MIDDEN_REGION_OK;
}
