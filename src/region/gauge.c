/* Free memory, now and at its lowest, from the tally. */
#include "banks.h"
#include "block.h"

static uint32_t used_bytes(const struct mdn_control *control)
{
    if (mdn_has_tally(control))
        return mdn_tally_of(control)->used_bytes;
    uint32_t used = control->top - control->first;
    for (uint32_t block = control->first; block != control->top;) {
        uint32_t header = mdn_header(control, block);
        if (!mdn_header_fits(control, block, header))
            break;
        if (mdn_header_state(header) == MDN_BLOCK_FREE)
            used -= mdn_header_bytes(header);
        block += mdn_header_bytes(header);
    }
    return used;
}

size_t mdn_banks_free_bytes(const struct mdn_view *view)
{
    size_t bytes = 0;
    for (const struct mdn_view *bank = view; bank; bank = mdn_bank_after(view, bank))
        bytes += mdn_capacity_bytes(bank->control) - used_bytes(bank->control);
    return bytes;
}

uint32_t mdn_bank_least_free_bytes(const struct mdn_control *control)
{
    /* With no tally, all that is known is what the top never reached. */
    return mdn_capacity_bytes(control) - (mdn_has_tally(control)
                                              ? mdn_tally_of(control)->peak_used_bytes
                                              : control->peak_top - control->first);
}

size_t midden_region_free_bytes(const struct midden_region *region)
{
    const struct mdn_view *view = mdn_view_of(region);
    mdn_region_lock(view);
    size_t bytes = mdn_banks_free_bytes(view);
    mdn_region_unlock(view);
    return bytes;
}

size_t midden_region_least_free_bytes(const struct midden_region *region)
{
    const struct mdn_view *view = mdn_view_of(region);
    mdn_region_lock(view);
    size_t bytes = mdn_bank_after(view, view) ? view->least_free_bytes
                                              : mdn_bank_least_free_bytes(view->control);
    mdn_region_unlock(view);
    return bytes;
}

void midden_region_reset_least_free(struct midden_region *region)
{
    struct mdn_view *view = mdn_view_of(region);
    mdn_region_lock(view);
    for (struct mdn_view *bank = view; bank; bank = mdn_bank_after(view, bank))
        if (mdn_has_tally(bank->control))
            mdn_tally_of(bank->control)->peak_used_bytes = used_bytes(bank->control);
    if (mdn_bank_after(view, view))
        view->least_free_bytes = mdn_banks_free_bytes(view);
    mdn_region_unlock(view);
}
