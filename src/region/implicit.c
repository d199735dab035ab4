/* The implicit policy: no index. A search steps through the blocks, live ones included. */
#include "fit.h"
#include "request.h"

static bool search_between(const struct mdn_control *control, struct mdn_fit_search *search,
                           uint32_t block, uint32_t end)
{
    while (block < end) {
        uint32_t header = mdn_header(control, block);
        if (!mdn_header_fits(control, block, header))
            return false;
        if (mdn_header_state(header) == MDN_BLOCK_FREE &&
            mdn_search_offer(control, search, block, mdn_header_bytes(header)))
            return true;
        block += mdn_header_bytes(header);
    }
    return false;
}

static uint32_t find(struct mdn_view *view, uint32_t bytes)
{
    struct mdn_control *control = view->control;
    struct mdn_fit_search search = {.wanted_bytes = bytes};
    uint32_t start = control->rover ? control->rover : control->first;
    if (!search_between(control, &search, start, control->top))
        search_between(control, &search, control->first, start);
    if (search.block && control->fit == MIDDEN_REGION_NEXT_FIT)
        control->rover = search.block;
    return search.block;
}

void midden_region_implicit(struct midden_region *region)
{
    mdn_block_layer(region, MDN_POLICY_IMPLICIT)->find = find;
}
