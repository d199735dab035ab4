/* Under a pause target: a reserve of free pages that are resident already.

   The first touch of a huge page zeroes 2 MiB, and under a hypervisor that has yet to back it that
   takes several milliseconds. So the program's threads take only small pages afresh. The background
   thread touches huge ones ahead of them, and frees them to the heap, which hands out resident
   pages first. A thread that outruns it waits a little for each span, as long in all as its own
   faults would have taken. */
#ifndef MDN_GC_RESERVE_H
#define MDN_GC_RESERVE_H

#include "gc/collector.h"

/* These take no lock. */

/* By how much the heap has grown since the last call. */
size_t mdn_gc_reserve_count_taken(void);

bool mdn_gc_reserve_is_low(void);

/* For the background thread: adds a huge page. False if it cannot. */
bool mdn_gc_reserve_grow(void);

/* Keeps it from growing, unless it is. The kernel would make a thread that begins to track pages
   wait for the huge page that is being touched. */
bool mdn_gc_reserve_try_hold(void);

/* Also for the child of a fork. */
void mdn_gc_reserve_release(void);

/* How long a thread that has taken this much should wait, while the reserve is being made up. */
uint64_t mdn_gc_reserve_wait_ns(size_t bytes);

#endif
