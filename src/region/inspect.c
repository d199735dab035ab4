/* The walk, the statistics and the consistency check. None of them writes to the region, and
   none trusts a header. */
#include "walk.h"

static bool walk_block(const struct mdn_view *view, uint32_t block, struct mdn_walker walker)
{
    const struct mdn_control *control = view->control;
    switch (mdn_block_state(control, block)) {
    case MDN_BLOCK_FREE:
        return mdn_walk_block(control, block, MIDDEN_REGION_FREE, walker);
    case MDN_BLOCK_HELD:
        return view->walk_held ? view->walk_held(control, block, walker)
                               : mdn_walk_block(control, block, MIDDEN_REGION_CONTROL, walker);
    default:
        return mdn_walk_live(control, block, MDN_HEADER_BYTES,
                             mdn_block_bytes(control, block) - MDN_HEADER_BYTES, walker);
    }
}

bool midden_region_walk(const struct midden_region *region, midden_region_visit_fn *visit,
                        void *context)
{
    const struct mdn_view *view = mdn_view_of(region);
    const struct mdn_control *control = view->control;
    struct mdn_walker walker = {visit, context};
    if (!mdn_region_is_plausible(view) ||
        !mdn_walk_range(0, control->first - MDN_HEADER_BYTES, MIDDEN_REGION_CONTROL, walker))
        return false;
    uint32_t block = control->first;
    for (; block != control->top; block += mdn_block_bytes(control, block))
        if (!mdn_header_fits(control, block, mdn_header(control, block)) ||
            !walk_block(view, block, walker))
            return false;
    uint32_t start = block - MDN_HEADER_BYTES;
    uint32_t end = start + ((control->room - block) & -(uint32_t)control->alignment);
    return mdn_walk_range(start, end, MIDDEN_REGION_FREE, walker) &&
           mdn_walk_range(end, control->size, MIDDEN_REGION_CONTROL, walker);
}

static bool tally(const struct midden_region_piece *piece, void *context)
{
    struct midden_region_stats *stats = context;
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
        if (piece->bytes > stats->largest_free_bytes)
            stats->largest_free_bytes = piece->bytes;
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
    struct midden_region_stats all = {.peak_extent_bytes = mdn_view_of(region)->control->peak_top -
                                                           MDN_HEADER_BYTES};
    midden_region_walk(region, tally, &all);
    size_t unused_bytes = all.free_bytes + all.set_aside_bytes;
    all.internal_fragmentation =
        thousandths(all.overhead_bytes, all.live_bytes + all.overhead_bytes);
    all.external_fragmentation = thousandths(unused_bytes - all.largest_free_bytes, unused_bytes);
    __builtin_memset(stats, 0, stats_bytes);
    __builtin_memcpy(stats, &all, stats_bytes < sizeof all ? stats_bytes : sizeof all);
}

size_t midden_region_extent(const struct midden_region *region)
{
    return mdn_view_of(region)->control->top - MDN_HEADER_BYTES;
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

static struct mdn_region_fault first_fault(const struct mdn_view *view)
{
    const struct mdn_control *control = view->control;
    if (!mdn_region_is_plausible(view))
        return mdn_broken("the control data must agree with itself", 0);

    struct mdn_region_census census = {0};
    bool follows_free = false, met_rover = !control->rover;
    uint32_t block = control->first;
    for (; block != control->top; block += mdn_block_bytes(control, block)) {
        const char *rule = block_fault(view, block, follows_free);
        if (rule)
            return mdn_broken(rule, block);
        follows_free = mdn_block_state(control, block) == MDN_BLOCK_FREE;
        census.free_blocks += follows_free;
        census.held_blocks += mdn_block_state(control, block) == MDN_BLOCK_HELD;
        met_rover |= block == control->rover;
    }
    if (!met_rover)
        return mdn_broken("the rover must rest on a block", 0);
    return view->check ? view->check(control, census) : MDN_SOUND;
}

const char *midden_region_check(const struct midden_region *region, size_t *offset)
{
    struct mdn_region_fault fault = first_fault(mdn_view_of(region));
    if (offset)
        *offset = fault.offset;
    return fault.rule;
}
