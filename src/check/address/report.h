/* Explaining an access that the shadow forbids, and letting the program go on.

   As with guard pages, the process is ended only when a write runs on out of its block, its frame
   or its global's zone. What it did next would be a result of that, and not worth reporting. */
#ifndef MDN_CHECK_ADDRESS_REPORT_H
#define MDN_CHECK_ADDRESS_REPORT_H

#include "os/fault.h"

struct mdn_bad_access {
    uintptr_t address;
    size_t bytes;
    enum mdn_fault_action action;
    bool is_call; /* a function of libc's is to make it */
    bool is_last; /* the code that makes it was compiled not to go on */
};

/* Async-signal-safe, and keeps errno. */
void mdn_address_report(const struct mdn_bad_access *access, const struct mdn_origin *origin);

#endif
