/* Short strings and other leaf arrays lie in the old space in order of arrival, whatever
   their sizes. Programs tend to read them in that order, which the hardware can prefetch; it cannot
   follow dozens of size classes that take turns.

   A packed span has cells of one granule, and an object takes several. The first one's state is
   the object's, so marking is as for any other cell. The rest are tails, which live and die with
   the cell before them.

   Objects are bumped through holes in address order. A hole that is too small for the next object
   is kept as a scrap, for a later one that it fits, so little is lost when they die at random.
   Holes that small are slow to find, though, and keep no order. So the shortest arrays are packed
   only while leaves are seen to die in order, which empties whole spans. */
#include "precise/old.h"

#include <string.h>

#define TAIL MDN_CELL_RESERVED

#define EACH_BYTE UINT64_C(0x0101010101010101)
#define BIT_N_OF_BYTE_N UINT64_C(0x8040201008040201)

_Static_assert(MDN_PACKED_GRANULES < 64, "a word has a bit for each list of scraps");

void mdn_packed_choose_sizes(struct mdn_old *old)
{
    enum { LEAST_SPANS = 16, SHORTEST_GRANULES = 4 };
    if (old->emptied_leaves + old->thinned_leaves >= LEAST_SPANS || !old->live_bytes)
        old->unpacked_granules = old->emptied_leaves > old->thinned_leaves ? 0 : SHORTEST_GRANULES;
    old->emptied_leaves = old->thinned_leaves = 0;
}

static size_t hole_granules(const struct mdn_packer *packer)
{
    return (packer->hole.end - packer->hole.start) / MDN_GRANULE_BYTES;
}

static void close_hole(struct mdn_packer *packer)
{
    if (hole_granules(packer))
        mdn_cells_change(packer->state, hole_granules(packer), TAIL, MDN_CELL_FREE);
}

/* The hole is closed, and too small for some object. */
static void keep_scrap(struct mdn_packer *packer, size_t unpacked_granules)
{
    size_t granules = hole_granules(packer);
    if (granules > unpacked_granules) {
        *(uintptr_t *)packer->hole.start = packer->scraps[granules];
        packer->scraps[granules] = packer->hole.start;
        packer->scrap_sizes |= UINT64_C(1) << granules;
    }
    packer->hole.start = packer->hole.end;
}

/* Makes the hole of the smallest that is large enough. */
static bool take_scrap(struct mdn_packer *packer, size_t least_granules)
{
    if (!(packer->scrap_sizes >> least_granules))
        return false;
    size_t granules = least_granules + mdn_lowest_bit(packer->scrap_sizes >> least_granules);
    packer->hole.start = packer->scraps[granules];
    packer->hole.end = packer->hole.start + granules * MDN_GRANULE_BYTES;
    packer->scraps[granules] = *(uintptr_t *)packer->hole.start;
    if (!packer->scraps[granules])
        packer->scrap_sizes &= ~(UINT64_C(1) << granules);
    return true;
}

static bool find_hole(struct mdn_precise *heap)
{
    struct mdn_packer *packer = &heap->old.packer;
    struct mdn_old_supply *supply = &packer->supply;
    while (!supply->span ||
           (packer->hole = mdn_span_next_free_run(supply->span), !hole_granules(packer)))
        if (!mdn_old_next_span(heap, supply, MDN_OLD_PACKED, mdn_class_of(MDN_GRANULE_BYTES)))
            return false;
    return true;
}

bool mdn_packed_open_hole(struct mdn_precise *heap, size_t granules)
{
    struct mdn_packer *packer = &heap->old.packer;
    close_hole(packer);
    while (hole_granules(packer) < granules) {
        keep_scrap(packer, heap->old.unpacked_granules);
        if (take_scrap(packer, granules))
            break;
        if (!find_hole(heap))
            return false;
    }
    packer->state = mdn_old_state(packer->hole.start);
    mdn_cells_change(packer->state, hole_granules(packer), MDN_CELL_FREE, TAIL);
    return true;
}

void mdn_packed_forget_holes(struct mdn_packer *packer)
{
    close_hole(packer);
    *packer = (struct mdn_packer){.supply = packer->supply};
}

/* Marked cells become live, tails stay, and those without a bit become free. */
static void sweep_group(uint64_t *states, uint64_t live)
{
    for (size_t i = 0; i < MDN_STATE_GROUP / sizeof *states; i++)
        states[i] -= states[i] / MDN_CELL_MARKED & EACH_BYTE;
    for (size_t i = 0; live != UINT64_MAX && i < MDN_STATE_GROUP / sizeof *states; i++) {
        uint64_t bits = (uint8_t)(live >> 8 * i) * EACH_BYTE & BIT_N_OF_BYTE_N;
        states[i] &= ((bits + 0x7f * EACH_BYTE) >> 7 & EACH_BYTE) * 0xff;
    }
}

size_t mdn_packed_sweep(const struct mdn_span *span)
{
    size_t live_count = 0;
    uint64_t carry = 0;
    for (size_t first = 0; first < span->cell_count; first += MDN_STATE_GROUP) {
        uint64_t marked = mdn_span_match(span, first, MDN_CELL_MARKED);
        uint64_t tails = mdn_span_match(span, first, TAIL);
        /* Adding a bit at the start of a run of tails flips the whole run. */
        uint64_t live = marked | (tails & ~(tails + (marked << 1 | carry)));
        carry = live >> 63;
        if (live) {
            live_count += (size_t)__builtin_popcountll(live);
            sweep_group((uint64_t *)(mdn_span_states(span) + first), live);
        } else {
            memset(mdn_span_states(span) + first, MDN_CELL_FREE, MDN_STATE_GROUP);
        }
    }
    return live_count;
}
