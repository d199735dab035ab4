/* What a tool may want to hear of the calls that go round libc's fork and exit handlers. */
#ifndef MDN_GUEST_HOOKS_H
#define MDN_GUEST_HOOKS_H

#include "os/base.h"

struct mdn_guest_hooks {
    /* Around _Fork, and any clone or raw system call that copies the process. */
    void (*before_fork)(void);
    void (*after_fork)(bool in_child);
    /* Before a raw system call that ends the process, or the return of a clone's function. */
    void (*before_exit)(void);
};

/* NULL, or set by a constructor. */
extern MDN_HIDDEN const struct mdn_guest_hooks *mdn_guest_hooks;

/* Counts the calls of sigaltstack that may have changed a thread's. */
extern MDN_HIDDEN size_t mdn_guest_signal_stack_changes;

#endif
