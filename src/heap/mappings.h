/* What the heap has mapped. It reserves nothing, so the program may have mappings of its own among
   these. */
#ifndef MDN_HEAP_MAPPINGS_H
#define MDN_HEAP_MAPPINGS_H

#include "os/base.h"

/* Visits the tables, and then each run of the heap's own pages. */
void mdn_heap_each_mapping(void (*visit)(struct mdn_range mapping, void *data), void *data);

#endif
