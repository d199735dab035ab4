/* Doubly linked lists of offsets, with the links at the start of each member. */
#ifndef MDN_REGION_LIST_H
#define MDN_REGION_LIST_H

#include "block.h"

#define MDN_RULE_LINKS_LEAD_TO_FREE "a link must lead to a free block"
#define MDN_RULE_LINKS_AGREE "a link back must undo the link forward"
#define MDN_RULE_ALL_INDEXED "every free block must be in the index once"
#define MDN_RULE_RIGHT_BIN "a block must be in the bin for its size"
#define MDN_RULE_BITMAP_AGREES "the bitmap must show which bins have blocks"

struct MDN_OVERLAY mdn_links {
    uint32_t next, previous;
};

static inline struct mdn_links *mdn_links_of(const struct mdn_control *control, uint32_t member)
{
    return mdn_at(control, member);
}

static inline void mdn_list_push(struct mdn_control *control, mdn_word *head, uint32_t member)
{
    uint32_t next = *head;
    *mdn_links_of(control, member) = (struct mdn_links){.next = next};
    if (next)
        mdn_links_of(control, next)->previous = member;
    *head = member;
}

static inline void mdn_list_remove(struct mdn_control *control, mdn_word *head, uint32_t member)
{
    uint32_t next = mdn_links_of(control, member)->next;
    uint32_t previous = mdn_links_of(control, member)->previous;
    if (next)
        mdn_links_of(control, next)->previous = previous;
    if (previous)
        mdn_links_of(control, previous)->next = next;
    else
        *head = next;
}

/* Checks the list of one bin, whose blocks are all in one state, and adds its length to *count. */
static inline struct mdn_region_fault mdn_list_check(const struct mdn_control *control,
                                                     uint32_t head, uint32_t state,
                                                     uint32_t (*bin_of)(uint32_t bytes),
                                                     uint32_t bin, uint32_t *count)
{
    for (uint32_t block = head, previous = 0; block; ++*count) {
        if (!mdn_block_is(control, block, state))
            return mdn_broken(MDN_RULE_LINKS_LEAD_TO_FREE, previous);
        if (mdn_links_of(control, block)->previous != previous)
            return mdn_broken(MDN_RULE_LINKS_AGREE, block);
        if (bin_of(mdn_block_bytes(control, block)) != bin)
            return mdn_broken(MDN_RULE_RIGHT_BIN, block);
        previous = block;
        block = mdn_links_of(control, block)->next;
    }
    return MDN_SOUND;
}

#endif
