/* The bump policy: every block comes from the top, and memory is reused only once the top comes
   back down. A mark is a small held block, so nothing before it can merge or grow across it. */
#include "banks.h"
#include "inspector.h"
#include "request.h"

uint32_t midden_region_mark(struct midden_region *region)
{
    struct mdn_view *view = mdn_view_of(region);
    if (view->policy != MDN_POLICY_BUMP)
        return 0;
    void *block = midden_region_alloc(region, 0);
    uint32_t mark = midden_region_offset(region, block);
    if (mark) {
        mdn_region_lock(view);
        mdn_block_set_state(view->control, mark, MDN_BLOCK_HELD);
        mdn_region_unlock(view);
    }
    return mark;
}

static enum midden_region_error release(struct mdn_view *view, uint32_t mark)
{
    struct mdn_control *control = view->control;
    if (view->policy != MDN_POLICY_BUMP)
        return MIDDEN_REGION_BAD_OPTION;
    if (!mdn_block_could_start(control, mark))
        return MIDDEN_REGION_NOT_A_BLOCK;
    enum midden_region_error error = mdn_block_verify(control, mark, MDN_BLOCK_HELD);
    if (error)
        return error;

    /* A header left behind would let a stale pointer be freed, inside some later block. */
    uint32_t end = mark + mdn_block_bytes(control, mark), used_bytes = control->top - end;
    for (uint32_t block = end; block != control->top;) {
        uint32_t header = mdn_header(control, block);
        if (!mdn_header_fits(control, block, header))
            break;
        if (mdn_header_state(header) == MDN_BLOCK_FREE)
            used_bytes -= mdn_header_bytes(header);
        mdn_block_erase(control, block, 0);
        block += mdn_header_bytes(header);
    }
    if (mdn_has_tally(control))
        mdn_tally_of(control)->used_bytes -= used_bytes;
    control->top = end;
    mdn_block_release(view, mark);
    return MIDDEN_REGION_OK;
}

enum midden_region_error midden_region_release(struct midden_region *region, uint32_t mark)
{
    struct mdn_view *view = mdn_view_of(region);
    mdn_region_lock(view);
    enum midden_region_error error = release(view, mark);
    mdn_region_unlock(view);
    return error ? mdn_region_report(view, error, midden_region_pointer(region, mark)) : error;
}

void midden_region_bump(struct midden_region *region)
{
    mdn_block_layer(region, MDN_POLICY_BUMP);
}

static uint32_t holes_are_lost(const struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    (void)control;
    (void)block;
    (void)bytes;
    return 0;
}

struct mdn_inspector mdn_inspect_bump(void)
{
    return (struct mdn_inspector){.sure_bytes = holes_are_lost};
}
