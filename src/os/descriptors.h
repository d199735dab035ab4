/* Noticing that file descriptors are running out, for a heap whose finalizers may close some.

   The kernel gives out the lowest free number. So one number stands guard: the first that is closed
   of those at a half, three quarters, seven eighths and so on of the limit. When it is found open,
   half of what was left has gone. */
#ifndef MDN_OS_DESCRIPTORS_H
#define MDN_OS_DESCRIPTORS_H

#include "os/base.h"

/* Zero it to begin anew, as after finalizers have had their turn. */
struct mdn_descriptor_watch {
    int guard; /* 0 until chosen; -1 once it has spoken, or if there is none */
};

/* True at most once for each beginning. Usually one quick system call. */
bool mdn_os_descriptors_run_low(struct mdn_descriptor_watch *watch);

#endif
