/* The default policy's free blocks: a LIFO list for each size up to 256 bytes, and sixteen for
   each power of two above that. */
#include "default_layout.h"

enum { SPLIT_BITS = 4, PROBES = 4 };

static inline uint32_t bin_of(uint32_t bytes)
{
    uint32_t steps = bytes / 8;
    uint32_t shift = mdn_highest_bit(steps | 1U << SPLIT_BITS) - SPLIT_BITS;
    return (shift << SPLIT_BITS) + (steps >> shift);
}

uint32_t mdn_bins_state_bytes(uint32_t limit)
{
    return (uint32_t)(sizeof(struct mdn_default) + (bin_of(limit) + 1) * sizeof(mdn_word));
}

void mdn_bins_insert(struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    struct mdn_default *state = mdn_default_of(control);
    uint32_t bin = bin_of(bytes);
    mdn_list_push(control, &state->bins[bin], block);
    state->filled[bin / 32] |= 1U << bin % 32;
    state->filled_words |= 1U << bin / 32;
}

void mdn_bins_remove(struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    struct mdn_default *state = mdn_default_of(control);
    uint32_t bin = bin_of(bytes);
    mdn_list_remove(control, &state->bins[bin], block);
    state->filled[bin / 32] &= ~((uint32_t)!state->bins[bin] << bin % 32);
    state->filled_words &= ~((uint32_t)!state->filled[bin / 32] << bin / 32);
}

uint32_t mdn_bins_find(struct mdn_view *view, uint32_t bytes)
{
    const struct mdn_control *control = view->control;
    const struct mdn_default *state = mdn_default_of(control);
    uint32_t bin = bin_of(bytes);

    /* Its own bin may hold blocks that are too small, but one that fits is the closest fit. */
    uint32_t block = state->bins[bin];
    for (int i = 0; block && i < PROBES; i++, block = mdn_links_of(control, block)->next)
        if (mdn_block_bytes(control, block) >= bytes)
            return block;

    uint32_t word = bin / 32, larger = state->filled[word] & ~1U << bin % 32;
    if (!larger) {
        uint32_t words = state->filled_words & ~1U << word;
        if (!words)
            return 0;
        word = (uint32_t)__builtin_ctz(words);
        larger = state->filled[word];
    }
    return state->bins[word * 32 + (uint32_t)__builtin_ctz(larger)];
}

struct mdn_region_fault mdn_bins_check(const struct mdn_control *control, uint32_t free_blocks)
{
    const struct mdn_default *state = mdn_default_of(control);
    uint32_t count = 0, filled_words = 0;
    for (uint32_t bin = 0; bin < MDN_BIN_WORDS * 32; bin++) {
        uint32_t head = bin <= bin_of(control->limit) ? state->bins[bin] : 0;
        struct mdn_region_fault fault =
            mdn_list_check(control, head, MDN_BLOCK_FREE, bin_of, bin, &count);
        if (fault.rule)
            return fault;
        if ((state->filled[bin / 32] >> bin % 32 & 1) != (head != 0))
            return mdn_broken(MDN_RULE_BITMAP_AGREES, 0);
        filled_words |= (uint32_t)(head != 0) << bin / 32;
    }
    if (filled_words != state->filled_words)
        return mdn_broken(MDN_RULE_BITMAP_AGREES, 0);
    return count == free_blocks ? MDN_SOUND : mdn_broken(MDN_RULE_ALL_INDEXED, 0);
}
