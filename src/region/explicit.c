/* The explicit policy: the free blocks form one circular, doubly linked list. A block that is
   split or merged leaves the list, and what results joins it as a newly freed block would. */
#include "fit.h"
#include "inspector.h"
#include "list.h"
#include "request.h"

struct MDN_OVERLAY ring {
    uint32_t head;
    uint32_t rover; /* where next fit resumes; with none, at the head */
};

static uint32_t state_bytes(uint32_t limit)
{
    (void)limit;
    return sizeof(struct ring);
}

static uint32_t find(struct mdn_view *view, uint32_t bytes)
{
    struct mdn_control *control = view->control;
    struct ring *ring = mdn_policy_state(control);
    struct mdn_fit_search search = {.wanted_bytes = bytes};
    uint32_t start = ring->rover ? ring->rover : ring->head, block = start;
    while (block && !mdn_search_offer(control, &search, block, mdn_block_bytes(control, block))) {
        block = mdn_links_of(control, block)->next;
        if (block == start)
            break;
    }
    if (search.block && control->fit == MIDDEN_REGION_NEXT_FIT)
        ring->rover = search.block;
    return search.block;
}

static void insert(struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    (void)bytes;
    struct ring *ring = mdn_policy_state(control);
    struct mdn_links *links = mdn_links_of(control, block);
    if (!ring->head) {
        ring->head = links->next = links->previous = block;
        return;
    }

    /* Just before the head is both the front and the back. */
    uint32_t next = ring->head;
    bool is_by_address = control->order == MIDDEN_REGION_ADDRESS_ORDER;
    if (control->order == MIDDEN_REGION_LIFO || (is_by_address && block < next))
        ring->head = block;
    else if (is_by_address && block < mdn_links_of(control, next)->previous)
        while (next < block)
            next = mdn_links_of(control, next)->next;

    links->next = next;
    links->previous = mdn_links_of(control, next)->previous;
    mdn_links_of(control, links->previous)->next = block;
    mdn_links_of(control, next)->previous = block;
}

static void withdraw(struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    (void)bytes;
    struct ring *ring = mdn_policy_state(control);
    struct mdn_links links = *mdn_links_of(control, block);
    mdn_links_of(control, links.previous)->next = links.next;
    mdn_links_of(control, links.next)->previous = links.previous;
    uint32_t heir = links.next == block ? 0 : links.next;
    if (ring->head == block)
        ring->head = heir;
    if (ring->rover == block)
        ring->rover = heir;
}

struct mdn_region_fault mdn_check_explicit(const struct mdn_control *control,
                                           struct mdn_region_census census)
{
    const struct ring *ring = mdn_policy_state(control);
    if (ring->head && !mdn_block_is(control, ring->head, MDN_BLOCK_FREE))
        return mdn_broken(MDN_RULE_LINKS_LEAD_TO_FREE, 0);
    if (ring->rover && !mdn_block_is(control, ring->rover, MDN_BLOCK_FREE))
        return mdn_broken("the rover must rest on a free block", 0);

    uint32_t count = 0;
    for (uint32_t block = ring->head; block; count++) {
        uint32_t next = mdn_links_of(control, block)->next;
        if (!mdn_block_is(control, next, MDN_BLOCK_FREE))
            return mdn_broken(MDN_RULE_LINKS_LEAD_TO_FREE, block);
        if (mdn_links_of(control, next)->previous != block)
            return mdn_broken(MDN_RULE_LINKS_AGREE, next);
        if (control->order == MIDDEN_REGION_ADDRESS_ORDER && next < block && next != ring->head)
            return mdn_broken("the list must be in address order", block);
        block = next == ring->head ? 0 : next;
    }
    return count == census.free_blocks ? MDN_SOUND : mdn_broken(MDN_RULE_ALL_INDEXED, 0);
}

void midden_region_explicit(struct midden_region *region)
{
    struct mdn_view *view = mdn_block_layer(region, MDN_POLICY_EXPLICIT);
    view->state_bytes = state_bytes;
    view->find = find;
    view->insert = insert;
    view->remove = withdraw;
}
