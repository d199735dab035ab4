/* The walk, the statistics and the consistency check. None of them writes to the region, and
   none trusts a header. */
#include "banks.h"
#include "inspector.h"
#include "walk.h"

/* So that a linker takes from a library only the policies that the program names. */
#ifdef __ELF__
#pragma weak mdn_inspect_bump
#pragma weak mdn_inspect_default
#pragma weak mdn_inspect_realtime
#pragma weak mdn_inspect_segregated
#pragma weak mdn_check_default
#pragma weak mdn_check_explicit
#pragma weak mdn_check_realtime
#pragma weak mdn_check_segregated
#pragma weak mdn_check_tree
#endif

static struct mdn_inspector inspector_of(const struct mdn_view *view)
{
    switch (view->policy) {
    case MDN_POLICY_BUMP:
        return mdn_inspect_bump();
    case MDN_POLICY_DEFAULT:
        return mdn_inspect_default();
    case MDN_POLICY_REALTIME:
        return mdn_inspect_realtime();
    case MDN_POLICY_SEGREGATED:
        return mdn_inspect_segregated();
    default:
        return (struct mdn_inspector){0};
    }
}

static bool walk_block(const struct mdn_view *bank, uint32_t block, struct mdn_walker walker)
{
    const struct mdn_control *control = bank->control;
    switch (mdn_block_state(control, block)) {
    case MDN_BLOCK_FREE:
        return mdn_walk_block(control, block, MIDDEN_REGION_FREE, walker);
    case MDN_BLOCK_HELD: {
        struct mdn_inspector inspector = inspector_of(bank);
        return inspector.walk_held ? inspector.walk_held(control, block, walker)
                                   : mdn_walk_block(control, block, MIDDEN_REGION_CONTROL, walker);
    }
    default:
        return mdn_walk_live(control, block, MDN_HEADER_BYTES,
                             mdn_block_bytes(control, block) - MDN_HEADER_BYTES, walker);
    }
}

static bool walk_bank(const struct mdn_view *bank, struct mdn_walker walker)
{
    const struct mdn_control *control = bank->control;
    if (!mdn_region_is_plausible(bank) ||
        !mdn_walk_range(0, control->first - MDN_HEADER_BYTES, MIDDEN_REGION_CONTROL, walker))
        return false;
    uint32_t block = control->first;
    for (; block != control->top; block += mdn_block_bytes(control, block))
        if (!mdn_header_fits(control, block, mdn_header(control, block)) ||
            !walk_block(bank, block, walker))
            return false;
    uint32_t end = control->first - MDN_HEADER_BYTES + mdn_capacity_bytes(control);
    return mdn_walk_range(block - MDN_HEADER_BYTES, end, MIDDEN_REGION_FREE, walker) &&
           mdn_walk_range(end, control->size, MIDDEN_REGION_CONTROL, walker);
}

bool midden_region_walk(const struct midden_region *region, midden_region_visit_fn *visit,
                        void *context)
{
    const struct mdn_view *view = mdn_view_of(region), *bank = view;
    mdn_region_lock(view);
    while (bank && walk_bank(bank, (struct mdn_walker){visit, context}))
        bank = mdn_bank_after(view, bank);
    mdn_region_unlock(view);
    return !bank;
}

static size_t larger(size_t one, size_t other)
{
    return one > other ? one : other;
}

/* The largest size that a bank is sure to serve, with no growth and no collection. What is set
   aside counts, since a request merges it before failing. The bank has passed a walk. */
static size_t largest_request_bytes(const struct mdn_view *bank)
{
    const struct mdn_control *control = bank->control;
    struct mdn_inspector inspector = inspector_of(bank);
    uint32_t block = control->first, unused_from = block;
    size_t largest = 0;
    while (block != control->top) {
        uint32_t state = mdn_block_state(control, block), bytes = mdn_block_bytes(control, block);
        uint32_t stretch_bytes = block + bytes - unused_from;
        if (state != MDN_BLOCK_FREE && !(state == MDN_BLOCK_HELD && inspector.is_set_aside &&
                                         inspector.is_set_aside(control, block))) {
            unused_from = block + bytes;
        } else if (inspector.sure_bytes) {
            largest = larger(largest, inspector.sure_bytes(control, 0, stretch_bytes));
            largest = larger(largest, inspector.sure_bytes(control, block, bytes));
        } else {
            largest = larger(largest, stretch_bytes);
        }
        block += bytes;
    }
    largest = larger(largest, control->first + mdn_capacity_bytes(control) - unused_from);
    return largest < MDN_SMALLEST_BLOCK_BYTES
               ? 0
               : largest - MDN_HEADER_BYTES - (control->keeps_sizes != 0);
}

struct totals {
    struct midden_region_stats stats;
    size_t largest_free_piece_bytes;
};

static bool add_piece(const struct midden_region_piece *piece, void *context)
{
    struct totals *totals = context;
    struct midden_region_stats *stats = &totals->stats;
    stats->region_bytes += piece->bytes;
    switch (piece->use) {
    case MIDDEN_REGION_LIVE:
        stats->live_blocks++;
        stats->live_bytes += piece->usable_bytes;
        stats->overhead_bytes += piece->bytes - piece->usable_bytes;
        break;
    case MIDDEN_REGION_FREE:
        stats->free_blocks++;
        stats->free_bytes += piece->bytes;
        totals->largest_free_piece_bytes = larger(totals->largest_free_piece_bytes, piece->bytes);
        break;
    case MIDDEN_REGION_SET_ASIDE:
        stats->set_aside_bytes += piece->bytes;
        break;
    case MIDDEN_REGION_CONTROL:
        stats->control_bytes += piece->bytes;
        break;
    }
    return true;
}

/* In one word, since a 32-bit target would call a library to divide two. */
static size_t thousandths(size_t part, size_t whole)
{
    for (; whole > SIZE_MAX / 1000; whole /= 2)
        part /= 2;
    return whole ? part * 1000 / whole : 0;
}

void midden_region_get_stats(const struct midden_region *region, struct midden_region_stats *stats,
                             size_t stats_bytes)
{
    const struct mdn_view *view = mdn_view_of(region);
    struct totals totals = {0};
    struct midden_region_stats *all = &totals.stats;
    mdn_region_lock(view);
    for (const struct mdn_view *bank = view; bank; bank = mdn_bank_after(view, bank)) {
        all->peak_extent_bytes += bank->control->peak_top - MDN_HEADER_BYTES;
        if (walk_bank(bank, (struct mdn_walker){add_piece, &totals}))
            all->largest_free_bytes = larger(all->largest_free_bytes, largest_request_bytes(bank));
    }
    mdn_region_unlock(view);

    size_t unused_bytes = all->free_bytes + all->set_aside_bytes;
    all->internal_fragmentation =
        thousandths(all->overhead_bytes, all->live_bytes + all->overhead_bytes);
    all->external_fragmentation =
        thousandths(unused_bytes - totals.largest_free_piece_bytes, unused_bytes);
    __builtin_memset(stats, 0, stats_bytes);
    __builtin_memcpy(stats, all, stats_bytes < sizeof *all ? stats_bytes : sizeof *all);
}

size_t midden_region_extent(const struct midden_region *region)
{
    const struct mdn_view *view = mdn_view_of(region);
    mdn_region_lock(view);
    size_t extent = view->control->top - MDN_HEADER_BYTES;
    mdn_region_unlock(view);
    return extent;
}

static const char *block_fault(const struct mdn_view *view, uint32_t block, bool follows_free)
{
    const struct mdn_control *control = view->control;
    uint32_t header = mdn_header(control, block);
    uint32_t bytes = mdn_header_bytes(header);
    if (!mdn_header_fits(control, block, header))
        return "a header must give an aligned size that fits in the heap";
    if (!(header & MDN_BLOCK_FOLLOWS_FREE) == follows_free)
        return "a header must say whether the block before it is free";
    if (mdn_header_state(header) == MDN_BLOCK_MARKED && !view->marker)
        return "no block may be marked between collections";
    if (mdn_header_state(header) != MDN_BLOCK_FREE)
        return NULL;
    if (follows_free || block + bytes == control->top)
        return "a free block must be merged with the free space beside it";
    if (*mdn_footer_before(control, block + bytes) != bytes)
        return "a free block's footer must match its header";
    return NULL;
}

static struct mdn_region_fault index_fault(const struct mdn_control *control,
                                           struct mdn_region_census census)
{
    switch (control->policy) {
    case MDN_POLICY_DEFAULT:
        return mdn_check_default(control, census);
    case MDN_POLICY_EXPLICIT:
        return mdn_check_explicit(control, census);
    case MDN_POLICY_REALTIME:
        return mdn_check_realtime(control, census);
    case MDN_POLICY_SEGREGATED:
        return mdn_check_segregated(control, census);
    case MDN_POLICY_TREE:
        return mdn_check_tree(control, census);
    default:
        return MDN_SOUND;
    }
}

static struct mdn_region_fault first_fault(const struct mdn_view *view)
{
    const struct mdn_control *control = view->control;
    if (!mdn_region_is_plausible(view))
        return mdn_broken("the control data must agree with itself", 0);

    struct mdn_region_census census = {0};
    bool follows_free = false, met_rover = !control->rover;
    uint32_t block = control->first, used_bytes = 0;
    for (; block != control->top; block += mdn_block_bytes(control, block)) {
        const char *rule = block_fault(view, block, follows_free);
        if (rule)
            return mdn_broken(rule, block);
        follows_free = mdn_block_state(control, block) == MDN_BLOCK_FREE;
        used_bytes += follows_free ? 0 : mdn_block_bytes(control, block);
        census.free_blocks += follows_free;
        census.held_blocks += mdn_block_state(control, block) == MDN_BLOCK_HELD;
        met_rover |= block == control->rover;
    }
    if (!met_rover)
        return mdn_broken("the rover must rest on a block", 0);
    const struct mdn_tally *tally = mdn_tally_of(control);
    if (mdn_has_tally(control) &&
        (tally->used_bytes != used_bytes || tally->peak_used_bytes < used_bytes ||
         tally->peak_used_bytes > control->peak_top - control->first))
        return mdn_broken("the count of bytes in use must agree with the blocks", 0);
    return index_fault(control, census);
}

const char *midden_region_check(const struct midden_region *region, size_t *offset)
{
    const struct mdn_view *view = mdn_view_of(region);
    struct mdn_region_fault fault = MDN_SOUND;
    mdn_region_lock(view);
    for (const struct mdn_view *bank = view; bank && !fault.rule; bank = mdn_bank_after(view, bank))
        fault = first_fault(bank);
    mdn_region_unlock(view);
    if (offset)
        *offset = fault.offset;
    return fault.rule;
}
