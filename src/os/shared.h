/* Memory that processes share, and waiting on it. Nothing here changes errno.

   Segments are System V's: they need no file descriptor for a program to close and no disk to
   fill, the kernel admits only their owner and root, and it says who made each. */
#ifndef MDN_OS_SHARED_H
#define MDN_OS_SHARED_H

#include "os/base.h"

/* Zero is none. A child of fork does not inherit the mapping. */
struct mdn_shared {
    void *memory;
    size_t bytes;
    int id; /* or the negated errno value that says why this is only private memory */
};

/* Both return 0 or an errno value. A segment is zeroed, takes memory only as it is touched, and
   lasts until nobody has it attached. If none can be made, private memory stands in for it. */
int mdn_os_shared_create(struct mdn_shared *shared, size_t bytes);
int mdn_os_shared_attach(struct mdn_shared *shared, int id);

/* Maps it a second time, in place of the pages at an address. Children of fork inherit that. */
bool mdn_os_shared_attach_again(const struct mdn_shared *shared, void *address);

void mdn_os_shared_detach(struct mdn_shared *shared);
void mdn_os_shared_set_inherited(const struct mdn_shared *shared, bool by_children);

struct mdn_shared_status {
    int creator; /* a process id, or 0 if it is in a namespace that we cannot see */
    size_t attachments;
};

struct mdn_shared_status mdn_os_shared_status(const struct mdn_shared *shared);

/* As mdn_os_wait and mdn_os_wake, across processes. A seccomp filter may forbid waking, so a waiter
   must not depend on it. */
void mdn_os_shared_wait(uint32_t *word, uint32_t value, uint64_t timeout_ns);
bool mdn_os_shared_wake(uint32_t *word);

/* Adds one, and wakes. */
bool mdn_os_shared_bump(uint32_t *word);

/* Returns the time that the wait took. A signal can end it at once, so it cannot be assumed to be
   the timeout; and time spent stopped counts for no more than the timeout. */
uint64_t mdn_os_shared_wait_timed(uint32_t *word, uint32_t value, uint64_t timeout_ns);

/* 0 if it is not known. */
int mdn_os_parent_id(void);

/* Makes private pages read as zero in the child of any kind of fork. */
void mdn_os_wipe_on_fork(void *pages, size_t bytes);

#endif
