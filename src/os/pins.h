/* Whether the kernel may have some of our pages pinned.

   It writes to a pinned page without going through the page tables, so writes.h does not see that.
   Taking a pin does count as a write. And a pin that one system call holds, as for plain direct
   I/O, is gone once its thread has answered a stop. That leaves those that outlast a call, which
   are known only by what holds them: an io_uring, a context for asynchronous I/O, or a device. */
#ifndef MDN_OS_PINS_H
#define MDN_OS_PINS_H

#include "os/base.h"

/* Zero it to begin. */
struct mdn_pin_search {
    int next_descriptor, descriptors;
    const char *finding; /* why pages may be pinned, or NULL */
};

/* Searches until about this time, and says whether it is done. With no finding, every pin that
   outlasts a call and was there as it began has gone. */
bool mdn_os_search_for_pins(struct mdn_pin_search *search, uint64_t until_ns);

#endif
