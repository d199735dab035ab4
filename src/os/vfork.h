/* Telling a child of vfork, which runs in its parent's memory but has none of its threads, from the
   child of a fork that ran no handlers. */
#ifndef MDN_OS_VFORK_H
#define MDN_OS_VFORK_H

#include "os/base.h"

/* Once, from a constructor. */
void mdn_os_watch_for_vfork(void);

/* Also true after any clone that shares memory, and when it cannot be told. Async-signal-safe. */
bool mdn_os_is_vfork_child(void);

#endif
