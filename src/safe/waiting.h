/* The memory under blocks that wait. They are all zero, but for what dangling pointers have
   written, so their pages can go back to the kernel with no scan. That happens:

   - at once, for a block that is giant or mostly untouched;
   - for a span that has waited whole through two scans;
   - for all, once there has been no scan for the purge delay, as in a program that is idle.

   A block's *weight* is the memory that its waiting costs: its size, or a small part of that once
   its whole span has gone back. */
#ifndef MDN_SAFE_WAITING_H
#define MDN_SAFE_WAITING_H

#include "heap/span.h"

/* Has the purger look after them. */
void mdn_waiting_start(void);

/* For a thread that is freeing. */
void mdn_waiting_count(size_t weight_bytes);
void mdn_waiting_note_purged(struct mdn_span *large);

/* Of this many quarantined cells of a span. */
size_t mdn_waiting_weight_bytes(const struct mdn_span *span, size_t cells);

/* These are for a scan, under the world lock. */

/* With the heap held, before any cell leaves quarantine. */
void mdn_waiting_interrupt_purge(void);

/* For each span whose cells all stay. */
void mdn_waiting_age(struct mdn_span *span);

/* At the end, with the weight of all that stays. */
void mdn_waiting_note_scan(size_t weight_bytes);

/* Gives back all that can go. Call it with no lock held. */
void mdn_waiting_purge(void);

#endif
