/* The thread that marks beside the program, and how the cycle's marker is handed to and fro.

   The marker is at home with whoever holds the world lock, unless it has been lent. mdn_gc_lock
   recalls it, so whatever runs under that is alone with the marks. Only allocation takes the lock
   without doing so. tests/models/cycle.pml checks the protocol. */
#ifndef MDN_GC_BACKGROUND_H
#define MDN_GC_BACKGROUND_H

#include "gc/collector.h"

/* Starts the thread, unless it runs or would have no CPU. It calls `work` while it has the marker,
   until that gives false. Hold no lock. */
void mdn_gc_background_hire(bool (*work)(void));

/* Ends it, if it could outlive the program's privileges. Hold no lock. */
void mdn_gc_background_release(void);

/* Whether it is there, and could be lent the marker now. Locked. */
bool mdn_gc_background_is_waiting(void);

/* Locked. As mdn_gc_recall_marker, but gives up at this time: the thread may have lost its CPU. */
bool mdn_gc_background_try_recall(uint64_t until_ns);

/* The last thing before unlocking. */
void mdn_gc_background_lend(void);

/* Has it make up the reserve of reserve.h, which comes before marking. No lock. */
void mdn_gc_background_ask_for_pages(void);

/* For `work`. */
bool mdn_gc_background_wants_pages(void);
bool mdn_gc_background_must_yield(void);

/* In the child of a fork. */
void mdn_gc_background_forget(void);

#endif
