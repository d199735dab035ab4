/* glibc's fork does not stall, since heap/fork.c takes the lock on streams first. */
#include "os/stalled_fork.h"

#include "os/lock.h"

const uint64_t mdn_stalled_fork_patience_ns = MDN_FOREVER;

void mdn_stalled_fork_watch(void (*lend_locks)(void))
{
    (void)lend_locks;
}

void mdn_stalled_fork_unwatch(bool in_child)
{
    (void)in_child;
}

void mdn_stalled_fork_suspect(void)
{
}
