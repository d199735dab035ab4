/* Reporting a bad access to a block as it happens, and letting the program go on.

   The guard is opened, and the instruction is run alone, so that the guard can be closed behind it.
   Where that cannot be done, and for a call of libc's, the guard is closed at the thread's next
   report or free. A place that keeps faulting has its guards left open, since each fault is slow.

   The process is ended only when a write runs on into other blocks. What it did next would be a
   result of that, and not worth reporting. */
#ifndef MDN_CHECK_ACCESS_H
#define MDN_CHECK_ACCESS_H

#include "check/block.h"

/* From a fault's handler. False if the fault was not on a guard or a sealed block. */
bool mdn_access_handle_fault(const struct mdn_fault *fault, ucontext_t *context);

/* Before a call that would touch these bytes. */
void mdn_access_report_call(uintptr_t address, size_t bytes, enum mdn_fault_action action,
                            const struct mdn_origin *origin);

#endif
