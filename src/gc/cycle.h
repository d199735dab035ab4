/* Cycles: marking ahead of a collection, so that the collection itself is short. cycle.c has the
   algorithm, and docs/design/cycles.md the reasons. */
#ifndef MDN_GC_CYCLE_H
#define MDN_GC_CYCLE_H

#include "gc/collector.h"

/* Locked: after the pause target or the generational setting may have changed. */
void mdn_gc_cycle_retune(void);

/* With MDN_GC_SLOW_PACED, these two take the place of mdn_gc_is_due and of a collection that is
   due. The first is locked, and leaves the marker where it is. The second says whether it
   collected, and then it has run finalizers. */
bool mdn_gc_cycle_wants_assist(size_t more_bytes);
bool mdn_gc_cycle_assist(void);

/* Locked. Whether a collection that is due should wait, since a cycle is to do its marking. */
bool mdn_gc_cycle_defers_collection(void);

/* For a collection that is due: whether it has too little left to do for helpers to be started. */
bool mdn_gc_cycle_wants_one_marker(void);

/* Locked, while there are early marks: a cell is about to be freed. */
void mdn_gc_cycle_note_free(struct mdn_cell cell);

/* A collection's part, in order and with the world stopped. */

/* Before marking: sets `has_early_marks`, or clears the marks if they will not do. */
void mdn_gc_cycle_hand_over(struct mdn_collection *collection);

/* After the roots, with early marks: marks from what the program has written. */
void mdn_gc_cycle_catch_up(struct mdn_collection *collection);

/* Before the sweep: decides whether that keeps the marks. */
void mdn_gc_cycle_finish(struct mdn_collection *collection);

/* Locked: a collection that was due could not run. */
void mdn_gc_cycle_postpone(void);

/* With the world stopped and the sweep finished: ends any cycle, and clears every mark. */
void mdn_gc_cycle_abandon(void);

/* In the child of a fork. */
void mdn_gc_cycle_after_fork(void);

#endif
