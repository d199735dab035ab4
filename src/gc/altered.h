/* Blocks on pages that the program has protected or replaced. Under a malloc that is usual, as for
   the guard page of a fiber's stack, and it may happen while the marker runs beside the program.

   So that marker never reads such a block. It is marked unread, which keeps it until it is freed,
   and each stop reads it through the kernel. A thread that is about to alter pages first waits for
   the marker to hear of them. All this applies only with `mdn_gc.forbids_partial`. */
#ifndef MDN_GC_ALTERED_H
#define MDN_GC_ALTERED_H

#include "gc/collector.h"

/* With the world stopped, before each round of marking. */
void mdn_gc_altered_begin(void);

/* Around each use of the cycle's marker to scan. */
void mdn_gc_altered_enter(struct mdn_marker *marker);
void mdn_gc_altered_leave(void);

/* Whether the marker must leave, and enter again. */
bool mdn_gc_altered_has_news(void);

/* With the world stopped: marks from those of the blocks that are marked. */
void mdn_gc_altered_mark(struct mdn_marker *marker);

/* With the world stopped: for one who would read every block directly. */
bool mdn_gc_altered_has_unreadable_page(void);

#endif
