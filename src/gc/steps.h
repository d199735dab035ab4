/* Steps: the share of a cycle that the program's threads do, as they allocate or when they ask. */
#ifndef MDN_GC_STEPS_H
#define MDN_GC_STEPS_H

#include "gc/collector.h"

/* With MDN_GC_SLOW_PACED, these two take the place of mdn_gc_is_due and of a collection that is
   due. The first is locked, and leaves the marker where it is. The second says whether it
   collected, and then it has run finalizers. */
bool mdn_gc_steps_want_assist(size_t more_bytes);
bool mdn_gc_steps_assist(void);

/* With MDN_GC_SLOW_THROTTLED, and no lock: assists, unless the last step has only just ended. */
void mdn_gc_steps_throttle(void);

/* With MDN_GC_SLOW_PACED, unlocked and not inhibited, after taking a span: see reserve.h. */
void mdn_gc_steps_keep_reserve(void);

/* Locked. Whether a collection that is due should wait, since a cycle is to do its marking. */
bool mdn_gc_steps_defer_collection(void);

/* Locked: a collection that was due could not run. */
void mdn_gc_steps_postpone(void);

#endif
