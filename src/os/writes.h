/* Which pages have been written, as the kernel sees it.

   This is userfaultfd's asynchronous write protection, from Linux 6.7. The kernel itself lifts the
   protection from a page that is written, with no signal and no handler thread, so system calls may
   write there too. A page counts as written for as long as it is not protected. The one write that
   goes unseen is through a pin that is older than the protection: see pins.h.

   It takes two descriptors. The program may close them and reuse their numbers, and a forked child
   inherits its parent's, so each use checks them first. */
#ifndef MDN_OS_WRITES_H
#define MDN_OS_WRITES_H

#include "os/base.h"

/* Opens whichever descriptors are missing. Gives NULL, or why it cannot. */
const char *mdn_os_writes_open(void);
bool mdn_os_writes_are_open(void);

/* Closes those that are still ours, or were our parent's. No page is tracked afterwards. */
void mdn_os_writes_close(void);

/* Lets the pages that are now mapped in a range be protected. Until each next is, it may seem
   unwritten when it is not. */
bool mdn_os_writes_track(struct mdn_range range);

enum mdn_page_query {
    MDN_FIND_WRITTEN,
    MDN_PROTECT_WRITTEN,           /* finds and protects each page in one atomic step */
    MDN_PROTECT_WRITTEN_POPULATED, /* slower, but makes no page tables for untouched pages */
    MDN_FIND_POPULATED,            /* in memory or in swap; the range need not be tracked */
};

/* Visits the runs of pages that a query finds, in order. False if part of the range is not tracked,
   and then any of it may have been protected and not visited. One thread at a time. */
bool mdn_os_writes_query(enum mdn_page_query query, struct mdn_range range,
                         void (*visit)(struct mdn_range pages, void *data), void *data);

/* Spares the program the faults. The pages then count as written. Any thread. */
void mdn_os_writes_unprotect(struct mdn_range range);

/* What the first write to a protected page costs on this machine, measured on the first call. */
uint64_t mdn_os_writes_fault_ns(void);

#endif
