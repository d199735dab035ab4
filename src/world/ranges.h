/* A set of address ranges, of any number. Its user does the locking. */
#ifndef MDN_WORLD_RANGES_H
#define MDN_WORLD_RANGES_H

#include "os/array.h"

/* Zero is empty. Ranges may overlap, and keep their identity so that each can be removed. */
struct mdn_ranges {
    struct mdn_array array; /* of mdn_range; a removed one is left empty for a while */
    size_t sorted_count;    /* those after it are in the order of their adding */
    size_t removed_count;
};

/* Of two with the same start, the longer is kept. False when memory runs out. */
bool mdn_ranges_add(struct mdn_ranges *ranges, struct mdn_range range);

/* Removes those that lie wholly inside `outer`. */
void mdn_ranges_remove(struct mdn_ranges *ranges, struct mdn_range outer);

void mdn_ranges_clear(struct mdn_ranges *ranges);

/* All of them, by their starts. Good until the next change. */
const struct mdn_range *mdn_ranges_sorted(struct mdn_ranges *ranges, size_t *count);

/* The one that holds an address and ends highest, or an empty one. Linear. */
struct mdn_range mdn_ranges_around(const struct mdn_ranges *ranges, uintptr_t address);

/* Ranges to be left out, sorted by their starts. They may overlap. */
struct mdn_gaps {
    const struct mdn_range *first;
    size_t count;
};

/* Takes from the front of `rest` its next part that no gap covers; false if there is none. Gaps
   that have been passed are dropped, so the same ones can serve several ranges in ascending order.
 */
bool mdn_range_take_outside(struct mdn_range *rest, struct mdn_gaps *gaps, struct mdn_range *part);

#endif
