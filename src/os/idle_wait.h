/* Carrying on an interrupted thread's wait from inside its signal handler.

   A thread that was waiting on a futex with no timeout has been set up by the kernel to make the
   same call again. If the handler makes it instead, the thread's registers stay where the handler
   found them for as long as it sleeps. */
#ifndef MDN_OS_IDLE_WAIT_H
#define MDN_OS_IDLE_WAIT_H

#include "os/base.h"

/* Whether a signal's context is about to make such a call, on a private futex. */
bool mdn_os_is_idle_wait(const void *context);

/* Waits as that call would, but no longer than this. If the wait is over, the context is changed so
   that the call has returned; otherwise it is still to be made. */
void mdn_os_continue_idle_wait(void *context, uint64_t most_ns);

#endif
