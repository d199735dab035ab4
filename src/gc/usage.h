/* The figures that hosts see of the heap's use. */
#ifndef MDN_GC_USAGE_H
#define MDN_GC_USAGE_H

#include "gc/collector.h"

/* Locked: corrects the figure of bytes that the program has freed since the last collection. The
   pace does not change. */
void mdn_gc_usage_add_freed(ptrdiff_t bytes);

/* Before a sweep: drops what was counted and is not in the heap. */
void mdn_gc_usage_reset(void);

#endif
