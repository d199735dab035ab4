/* One set of fork handlers for all the heaps of a library, so that their locks are taken in one
   order, with the page lock last. */
#ifndef MDN_HEAP_FORK_H
#define MDN_HEAP_FORK_H

#include "os/base.h"

struct mdn_fork_client {
    void (*before)(void); /* takes its locks with mdn_lock_before_fork; may be NULL */
    void (*after)(bool in_child);
    struct mdn_fork_client *next;
};

/* For constructors, or with fork held off. A client added later has its locks taken earlier, so it
   may call into those before it while it holds them. */
void mdn_fork_add_client(struct mdn_fork_client *client);

/* Around a call into libc that allocates under a lock which fork takes after its handlers. If the
   first returns false there is nothing to undo. */
bool mdn_fork_hold_off(void);
void mdn_fork_allow(void);

/* The same as mdn_fork_hold_off, but false if any thread is forking or holding off. */
bool mdn_fork_try_hold_off(void);

/* The handlers' last step and first, for a client that must open its locks in between. */
void mdn_fork_lock_heap(void);
void mdn_fork_unlock_heap(void);

/* The handlers themselves. They nest. */
void mdn_fork_before(void);
void mdn_fork_after(bool in_child);

#endif
