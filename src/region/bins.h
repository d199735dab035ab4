/* An index of free blocks in which no step depends on their number, after Masmano, Ripoll, Crespo
   and Real's two-level segregated fit. There is a LIFO list for each size up to 256 bytes, and
   sixteen for each power of two above that. A bitmap shows the lists that have blocks.

   The functions are inline, so that each policy's copy knows where its bins lie. */
#ifndef MDN_REGION_BINS_H
#define MDN_REGION_BINS_H

#include "list.h"

enum { MDN_BIN_SPLIT_BITS = 4, MDN_BIN_WORDS = 13 /* for the 416 bins that reach 4 GiB */ };

struct mdn_bins {
    mdn_word *filled, *heads; /* the bitmap, and as many lists as the region's limit needs */
    /* Shows the words of the bitmap that have bits. With NULL a search may read them all, and in
       return every change to the bins is shorter. */
    mdn_word *summary;
    uint32_t probes; /* how many blocks of its own bin a request looks at */
};

/* The low bits of a size, which do not affect its bin. */
MDN_ALWAYS_INLINE uint32_t mdn_bin_shift(uint32_t bytes)
{
    return mdn_highest_bit(bytes | 8U << MDN_BIN_SPLIT_BITS) - MDN_BIN_SPLIT_BITS;
}

MDN_ALWAYS_INLINE uint32_t mdn_bin_of(uint32_t bytes)
{
    uint32_t shift = mdn_bin_shift(bytes);
    return ((shift - 3) << MDN_BIN_SPLIT_BITS) + (bytes >> shift);
}

static inline uint32_t mdn_bin_heads_bytes(uint32_t limit)
{
    return (mdn_bin_of(limit) + 1) * (uint32_t)sizeof(mdn_word);
}

MDN_ALWAYS_INLINE void mdn_bins_insert(struct mdn_control *control, struct mdn_bins bins,
                                       uint32_t block, uint32_t bytes)
{
    uint32_t bin = mdn_bin_of(bytes);
    mdn_list_push(control, &bins.heads[bin], block);
    bins.filled[bin / 32] |= 1U << bin % 32;
    if (bins.summary)
        *bins.summary |= 1U << bin / 32;
}

MDN_ALWAYS_INLINE void mdn_bins_remove(struct mdn_control *control, struct mdn_bins bins,
                                       uint32_t block, uint32_t bytes)
{
    struct mdn_links links = *mdn_links_of(control, block);
    if (links.next)
        mdn_links_of(control, links.next)->previous = links.previous;
    if (links.previous) {
        mdn_links_of(control, links.previous)->next = links.next;
        return;
    }
    uint32_t bin = mdn_bin_of(bytes);
    bins.heads[bin] = links.next;
    /* A large processor would mispredict a branch here. */
    if (MDN_WANTS_SHORT_CUTS)
        bins.filled[bin / 32] ^= (uint32_t)!links.next << bin % 32;
    else if (!links.next)
        bins.filled[bin / 32] ^= 1U << bin % 32;
    if (bins.summary)
        *bins.summary &= ~((uint32_t)!bins.filled[bin / 32] << bin / 32);
}

/* A request's own bin may hold blocks that are too small, but one that fits is the closest fit. So
   it looks at the first few of them, and then takes any block from a higher bin. */
MDN_ALWAYS_INLINE uint32_t mdn_bins_find(const struct mdn_control *control, struct mdn_bins bins,
                                         uint32_t bytes)
{
    uint32_t bin = mdn_bin_of(bytes), block = bins.heads[bin];
    for (uint32_t i = 0; block && i < bins.probes; i++, block = mdn_links_of(control, block)->next)
        if (mdn_header(control, block) >= bytes)
            return block;

    uint32_t word = bin / 32, larger = bins.filled[word] & ~1U << bin % 32;
    if (!larger && bins.summary) {
        uint32_t words = *bins.summary & ~1U << word;
        if (!words)
            return 0;
        word = (uint32_t)__builtin_ctz(words);
        larger = bins.filled[word];
    }
    for (; !bins.summary && !larger; larger = bins.filled[word])
        if (++word == MDN_BIN_WORDS)
            return 0;
    return bins.heads[word * 32 + (uint32_t)__builtin_ctz(larger)];
}

/* bins.c. The first is as an inspector's `sure_bytes`. */
uint32_t mdn_bins_sure_bytes(const struct mdn_control *control, struct mdn_bins bins,
                             uint32_t block, uint32_t bytes);
struct mdn_region_fault mdn_bins_check(const struct mdn_control *control, struct mdn_bins bins,
                                       uint32_t free_blocks);

#endif
