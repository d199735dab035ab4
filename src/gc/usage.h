/* Corrections to the figures that hosts see of the heap's use. Locked. */
#ifndef MDN_GC_USAGE_H
#define MDN_GC_USAGE_H

#include "gc/collector.h"

/* Corrects the bytes that the program has freed since the last collection. The pace does not
   change. */
static inline void mdn_gc_usage_add_freed(ptrdiff_t bytes)
{
    mdn_assert_world_locked();
    mdn_store(&mdn_gc.apparent.freed_bytes, mdn_gc.apparent.freed_bytes + bytes);
}

/* Before a sweep: drops what was counted and is not in the heap. */
static inline void mdn_gc_usage_reset(void)
{
    mdn_gc_assert_phase(MDN_GC_MARK_TERMINATION);
    mdn_assert(mdn_gc.usage.allocated_since_bytes >= mdn_gc.apparent.allocated_bytes);
    mdn_gc.usage.allocated_since_bytes -= mdn_gc.apparent.allocated_bytes;
    mdn_store(&mdn_gc.apparent.allocated_bytes, 0);
    mdn_store(&mdn_gc.apparent.freed_bytes, 0);
}

#endif
