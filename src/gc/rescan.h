/* Scanning again the marked cells on the list of written pages. */
#ifndef MDN_GC_RESCAN_H
#define MDN_GC_RESCAN_H

#include "gc/collector.h"

/* Takes a little off the list, and gives it to a marker. False if the list was empty. */
bool mdn_gc_rescan_some(struct mdn_marker *marker);

/* With the world stopped: traces the marked blocks whose tracers may not run beside the program.
   False if there are no such blocks, marked or not. */
bool mdn_gc_rescan_untracked(struct mdn_marker *marker);

/* The whole list, and then those. */
void mdn_gc_rescan_all(struct mdn_marker *leader);

/* Whenever the list is begun anew. */
void mdn_gc_rescan_reset(void);

#endif
