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
    int id;
};

/* Both return 0 or an errno value. A segment is zeroed, takes memory only as it is touched, and
   lasts until nobody has it attached. */
int mdn_os_shared_create(struct mdn_shared *shared, size_t bytes);
int mdn_os_shared_attach(struct mdn_shared *shared, int id);

/* Maps it a second time, in place of the pages at an address. Children of fork inherit that. */
bool mdn_os_shared_attach_again(const struct mdn_shared *shared, void *address);

/* Admits one more user beside its creator, in place of the last that was admitted. */
bool mdn_os_shared_admit(int id, uint32_t user);

/* Admits root to the segments that are made from now on. In a container root lacks the capability
   to attach another user's. */
void mdn_os_shared_always_admit_root(void);

void mdn_os_shared_detach(struct mdn_shared *shared);
void mdn_os_shared_bequeath(const struct mdn_shared *shared, bool to_children);

struct mdn_shared_status {
    int creator; /* a process id, or 0 if it is in a namespace that we cannot see */
    uint32_t creating_user;
    size_t attachments;
};

struct mdn_shared_status mdn_os_shared_status(const struct mdn_shared *shared);

/* As mdn_os_wait and mdn_os_wake, across processes. A seccomp filter may forbid waking, so a waiter
   must not depend on it. */
void mdn_os_shared_wait(uint32_t *word, uint32_t value, uint64_t timeout_ns);
bool mdn_os_shared_wake(uint32_t *word);

/* 0 if it is not known. */
int mdn_os_parent_id(void);

/* Makes private pages read as zero in the child of any kind of fork. */
void mdn_os_wipe_on_fork(void *pages, size_t bytes);

#endif
