/* The thread that answers `midden snapshot`, and this process's side of protocol.h.

   A thread rather than a signal, so that the program may block or use any signal, and so that a
   graph is never begun by a thread that is in the middle of malloc. */
#ifndef MDN_PROFILE_SERVICE_H
#define MDN_PROFILE_SERVICE_H

#include "os/base.h"

/* Opens a ledger and offers it to the keeper that the environment names. From a constructor. False,
   having said why, if this process is not to be profiled. */
bool mdn_service_join(const char *program);

/* Starts the thread, here and in each child of fork. Once, in the main thread, when libc is up. */
void mdn_service_start(void);

/* Leaves a last graph with the command, as the process ends. Async-signal-safe: it gives up after
   some seconds if the caller has interrupted the holder of a lock. */
void mdn_service_finish(void);

#endif
