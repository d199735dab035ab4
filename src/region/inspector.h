/* What a policy adds to the walk, the statistics and the check. The view does not lead here, so
   that a program which inspects nothing links none of it. */
#ifndef MDN_REGION_INSPECTOR_H
#define MDN_REGION_INSPECTOR_H

#include "layout.h"

/* Any of these may be NULL. */
struct mdn_inspector {
    bool (*walk_held)(const struct mdn_control *control, uint32_t block, struct mdn_walker walker);

    /* Whether the view's `coalesce` would free this held block. */
    bool (*is_set_aside)(const struct mdn_control *control, uint32_t block);

    /* The largest block that a search is sure to find, given a free one of `bytes`. `block` is
       that one, or 0 if it has yet to be merged. With no function, a search misses nothing. */
    uint32_t (*sure_bytes)(const struct mdn_control *control, uint32_t block, uint32_t bytes);
};

typedef struct mdn_inspector mdn_inspector_fn(void);
mdn_inspector_fn mdn_inspect_bump, mdn_inspect_default, mdn_inspect_realtime,
    mdn_inspect_segregated;

/* Compares a policy's index with what the walk over the blocks found. */
typedef struct mdn_region_fault mdn_checker_fn(const struct mdn_control *control,
                                               struct mdn_region_census census);
mdn_checker_fn mdn_check_default, mdn_check_explicit, mdn_check_realtime, mdn_check_segregated,
    mdn_check_tree;

#endif
