/* Getting the lock back from a callback that has left by longjmp or an exception. */
#ifndef MDN_GC_CALLBACKS_H
#define MDN_GC_CALLBACKS_H

#include "gc/collector.h"

/* Call before mdn_gc_collect. Releases the lock if only such a callback may be holding it. */
void mdn_gc_recover_lock(enum mdn_gc_reason reason);

#endif
