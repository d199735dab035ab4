/* The roots and stacks that the program has declared. Under the world lock. */
#ifndef MDN_WORLD_DECLARED_H
#define MDN_WORLD_DECLARED_H

#include "world/ranges.h"

struct mdn_declared_roots {
    struct mdn_ranges added, stacks;
    struct mdn_ranges excluded; /* from globals and added roots */
};

extern MDN_HIDDEN struct mdn_declared_roots mdn_declared_roots;

#endif
