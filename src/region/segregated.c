/* The segregated policy: a LIFO list for each power of two. A request takes the first fit in its
   own bin, or else the first block of the next bin that has any. Splitting can fill a bin with
   blocks that are all too small, so it is searched to the end only as a last resort.

   With deferred coalescing a freed block is held, unmerged, on a second list of its bin, where
   a like request finds it. All held blocks are merged when a search finds nothing. */
#include "inspector.h"
#include "list.h"
#include "request.h"
#include "walk.h"

enum { PROBES = 16 };

struct MDN_OVERLAY bins {
    uint32_t filled, deferring; /* a bit for each list that is not empty */
    struct MDN_OVERLAY bin {
        mdn_word free, deferred;
    } bin[];
};

static uint32_t bin_of(uint32_t bytes)
{
    return mdn_highest_bit(bytes / MDN_SMALLEST_BLOCK_BYTES | 1);
}

static uint32_t state_bytes(uint32_t limit)
{
    return (uint32_t)(sizeof(struct bins) + (bin_of(limit) + 1) * sizeof(struct bin));
}

static void insert(struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    struct bins *bins = mdn_policy_state(control);
    uint32_t bin = bin_of(bytes);
    mdn_list_push(control, &bins->bin[bin].free, block);
    bins->filled |= 1U << bin;
}

static void withdraw(struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    struct bins *bins = mdn_policy_state(control);
    uint32_t bin = bin_of(bytes);
    mdn_list_remove(control, &bins->bin[bin].free, block);
    if (!bins->bin[bin].free)
        bins->filled &= ~(1U << bin);
}

static uint32_t take_deferred(struct mdn_control *control, uint32_t bin)
{
    struct bins *bins = mdn_policy_state(control);
    uint32_t block = bins->bin[bin].deferred;
    mdn_list_remove(control, &bins->bin[bin].deferred, block);
    if (!bins->bin[bin].deferred)
        bins->deferring &= ~(1U << bin);
    return block;
}

static void coalesce(struct mdn_view *view)
{
    const struct bins *bins = mdn_policy_state(view->control);
    while (bins->deferring)
        mdn_block_release(view, take_deferred(view->control, mdn_highest_bit(bins->deferring)));
}

static uint32_t search(const struct mdn_control *control, uint32_t bytes)
{
    const struct bins *bins = mdn_policy_state(control);
    uint32_t bin = bin_of(bytes);
    uint32_t larger = bins->filled & ~1U << bin;
    bool has_other_room = larger || bytes <= control->room - control->top;
    uint32_t block = bins->bin[bin].free;
    for (int i = 0; block && i < PROBES; i += has_other_room) {
        if (mdn_block_bytes(control, block) >= bytes)
            return block;
        block = mdn_links_of(control, block)->next;
    }
    return larger ? bins->bin[__builtin_ctz(larger)].free : 0;
}

static uint32_t find(struct mdn_view *view, uint32_t bytes)
{
    const struct bins *bins = mdn_policy_state(view->control);
    uint32_t block = search(view->control, bytes);
    if (block || !bins->deferring)
        return block;
    coalesce(view);
    return search(view->control, bytes);
}

static void *alloc(struct mdn_view *view, size_t size)
{
    struct mdn_control *control = view->control;
    const struct bins *bins = mdn_policy_state(control);
    uint32_t bytes = mdn_block_bytes_for(control, size);
    uint32_t block = bytes ? bins->bin[bin_of(bytes)].deferred : 0;
    if (!block || mdn_block_bytes(control, block) < bytes)
        return mdn_block_alloc(view, size);
    mdn_block_set_state(control, take_deferred(control, bin_of(bytes)), MDN_BLOCK_LIVE);
    mdn_block_trim(view, block, bytes);
    return mdn_at(control, block);
}

static enum midden_region_error free_or_defer(struct mdn_view *view, uint32_t block)
{
    struct mdn_control *control = view->control;
    if (!control->defers_coalescing)
        return mdn_block_free(view, block);
    enum midden_region_error error = mdn_block_verify(control, block, MDN_BLOCK_LIVE);
    if (error)
        return error;
    struct bins *bins = mdn_policy_state(control);
    uint32_t bin = bin_of(mdn_block_bytes(control, block));
    mdn_block_set_state(control, block, MDN_BLOCK_HELD);
    mdn_list_push(control, &bins->bin[bin].deferred, block);
    bins->deferring |= 1U << bin;
    return MIDDEN_REGION_OK;
}

static bool walk_held(const struct mdn_control *control, uint32_t block, struct mdn_walker walker)
{
    return mdn_walk_block(control, block, MIDDEN_REGION_SET_ASIDE, walker);
}

static bool is_set_aside(const struct mdn_control *control, uint32_t block)
{
    (void)control;
    (void)block;
    return true;
}

struct mdn_region_fault mdn_check_segregated(const struct mdn_control *control,
                                             struct mdn_region_census census)
{
    const struct bins *bins = mdn_policy_state(control);
    struct mdn_region_census listed = {0};
    uint32_t filled = 0, deferring = 0;
    for (uint32_t i = 0; i <= bin_of(control->limit); i++) {
        const struct bin *bin = &bins->bin[i];
        struct mdn_region_fault fault =
            mdn_list_check(control, bin->free, MDN_BLOCK_FREE, bin_of, i, &listed.free_blocks);
        if (!fault.rule)
            fault = mdn_list_check(control, bin->deferred, MDN_BLOCK_HELD, bin_of, i,
                                   &listed.held_blocks);
        if (fault.rule)
            return fault;
        filled |= (uint32_t)(bin->free != 0) << i;
        deferring |= (uint32_t)(bin->deferred != 0) << i;
    }
    if (filled != bins->filled || deferring != bins->deferring)
        return mdn_broken(MDN_RULE_BITMAP_AGREES, 0);
    if (listed.free_blocks != census.free_blocks || listed.held_blocks != census.held_blocks)
        return mdn_broken(MDN_RULE_ALL_INDEXED, 0);
    return MDN_SOUND;
}

void midden_region_segregated(struct midden_region *region)
{
    struct mdn_view *view = mdn_block_layer(region, MDN_POLICY_SEGREGATED);
    view->state_bytes = state_bytes;
    view->alloc = alloc;
    view->free = free_or_defer;
    view->find = find;
    view->insert = insert;
    view->remove = withdraw;
    view->coalesce = coalesce;
}

struct mdn_inspector mdn_inspect_segregated(void)
{
    return (struct mdn_inspector){.walk_held = walk_held, .is_set_aside = is_set_aside};
}
