/* Hints: the words that a host's hook gave as roots in the last collection, such as those on the
   stacks of parked fibers. The hook may be called only once for each collection. So a cycle starts
   from what it gave last time, or all that only those roots hold would be marked in the pause.
   A hint that is out of date keeps its block for one more collection. */
#ifndef MDN_GC_HINTS_H
#define MDN_GC_HINTS_H

#include "gc/collector.h"

/* As a collection starts, and once its hook for roots has returned. */
void mdn_gc_hints_begin(bool are_wanted);
void mdn_gc_hints_end(void);

/* For each range that a host marks from. */
void mdn_gc_hints_note(struct mdn_range roots);

void mdn_gc_hints_mark(struct mdn_marker *marker);

#endif
