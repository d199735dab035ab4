/* Breaking a deadlock of musl's fork.

   fork takes libc's own locks after the fork handlers have taken malloc's. So it may wait for a
   thread in fflush(NULL), which waits for a stream, whose holder waits for malloc. glibc lets a
   handler take the lock on streams first, and musl does not. There, a thread that has waited long
   for a lock signals the forking thread. If that is blocked inside libc, it lets go of malloc's
   locks for a moment. It cannot fork meanwhile, being in a signal handler. */
#ifndef MDN_OS_STALLED_FORK_H
#define MDN_OS_STALLED_FORK_H

#include "os/base.h"

/* For the forking thread, once it has malloc's locks, and again before it releases them.
   `lend_locks` must release them, sleep briefly, and take them back. */
void mdn_stalled_fork_watch(void (*lend_locks)(void));
void mdn_stalled_fork_unwatch(bool in_child);

/* A thread calls this each time that it has waited so long for a lock. It uses no TLS. */
extern MDN_HIDDEN const uint64_t mdn_stalled_fork_patience_ns;
void mdn_stalled_fork_suspect(void);

#endif
