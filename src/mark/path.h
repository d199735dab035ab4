/* Finding how a cell is reached, with a solo marker. */
#ifndef MDN_MARK_PATH_H
#define MDN_MARK_PATH_H

#include "mark/mark.h"

struct mdn_step {
    uintptr_t cell;
    uintptr_t pointer; /* where its address lies in the step before; 0 in the first */
};

/* In place of a drain: marks breadth-first from the cells that the marker was given, until the
   goal is marked. If it is, fills an empty array with the steps of a shortest path from one of
   those cells, and leaves the rest for a drain. The trace must have no tracers. False when memory
   runs out. */
bool mdn_mark_find_path(struct mdn_marker *marker, struct mdn_cell goal, struct mdn_array *steps);

#endif
