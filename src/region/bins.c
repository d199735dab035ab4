/* Inspecting the bins. */
#include "bins.h"

static uint32_t bin_of(uint32_t bytes)
{
    return mdn_bin_of(bytes);
}

uint32_t mdn_bins_sure_bytes(const struct mdn_control *control, struct mdn_bins bins,
                             uint32_t block, uint32_t bytes)
{
    uint32_t member = bins.heads[bin_of(bytes)];
    for (uint32_t i = 0; i < bins.probes && mdn_block_is(control, member, MDN_BLOCK_FREE); i++) {
        if (member == block)
            return bytes;
        member = mdn_links_of(control, member)->next;
    }
    /* Every block of a bin holds the bin's least size. */
    return bytes >> mdn_bin_shift(bytes) << mdn_bin_shift(bytes);
}

struct mdn_region_fault mdn_bins_check(const struct mdn_control *control, struct mdn_bins bins,
                                       uint32_t free_blocks)
{
    uint32_t count = 0, filled_words = 0;
    for (uint32_t bin = 0; bin < MDN_BIN_WORDS * 32; bin++) {
        uint32_t head = bin <= bin_of(control->limit) ? bins.heads[bin] : 0;
        struct mdn_region_fault fault =
            mdn_list_check(control, head, MDN_BLOCK_FREE, bin_of, bin, &count);
        if (fault.rule)
            return fault;
        if ((bins.filled[bin / 32] >> bin % 32 & 1) != (head != 0))
            return mdn_broken(MDN_RULE_BITMAP_AGREES, 0);
        filled_words |= (uint32_t)(head != 0) << bin / 32;
    }
    if (bins.summary && *bins.summary != filled_words)
        return mdn_broken(MDN_RULE_BITMAP_AGREES, 0);
    return count == free_blocks ? MDN_SOUND : mdn_broken(MDN_RULE_ALL_INDEXED, 0);
}
