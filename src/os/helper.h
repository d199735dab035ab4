/* The one service behind all of Midden's threads.

   Linux keeps privileges, namespaces and filters for each thread, and refuses some changes to a
   process that has several. So whenever the program makes such a change through libc, every helper
   is ended first, and those with work left are started again afterwards, with what the calling
   thread has then. A helper also compares itself with the program's threads as it wakes, and leaves
   if they have changed some other way.

   A helper only ever makes things faster or sooner. Its client must be able to do the work on the
   calling thread instead. */
#ifndef MDN_OS_HELPER_H
#define MDN_OS_HELPER_H

#include "os/bare_thread.h"

/* It must last for ever. The client sets the fields down to `resume`, and zero is right for the
 * rest. */
struct mdn_helper {
    const char *name;
    bool is_bare;     /* see bare_thread.h; otherwise libc starts it, and it may run any code */
    bool may_be_last; /* of the process's threads: it gets a stack of the usual size */
    /* Returns when the work is done, or soon after mdn_helper_must_leave says so. */
    void (*run)(struct mdn_helper *self);
    void (*wake)(void);     /* ends its sleep; called again and again until it has left */
    bool (*has_work)(void); /* asked as it ends, for work that came meanwhile; may be NULL */
    void (*resume)(void);   /* after a pause, perhaps in a signal handler; may be NULL */

    uint32_t state;
    int thread_id, starter_id;
    bool is_listed, is_dismissed, has_own_descriptors;
    uint64_t compared_ns, left_ns, starter_signal_mask;
    struct mdn_bare_thread bare;
    struct mdn_helper *next;
};

enum mdn_helper_start {
    MDN_HELPER_RUNS,    /* now or already */
    MDN_HELPER_LATER,   /* this is a bad moment, as during a pause */
    MDN_HELPER_REFUSED, /* by a filter or a limit */
};

/* Leaves errno alone. Unless the helper is bare this calls malloc: hold no lock, and do not be
   called by the loader. */
enum mdn_helper_start mdn_helper_start(struct mdn_helper *helper);

bool mdn_helper_is_running(const struct mdn_helper *helper);

/* For the helper, each time that it wakes. */
bool mdn_helper_must_leave(struct mdn_helper *self);

/* For a helper that finds itself the last thread, before it returns. libc will run the program's
   exit handlers on it, so it takes its starter's signal mask. */
void mdn_helper_stand_in(struct mdn_helper *self);

/* Ends it, and waits until the kernel has forgotten its thread. */
void mdn_helper_dismiss(struct mdn_helper *helper);

/* In the child of a fork. */
void mdn_helper_forget(struct mdn_helper *helper);

/* Ends those of every copy of Midden. */
void mdn_helpers_dismiss(void);

/* Between these the process has no helper, of any copy of Midden. They nest, and the first says
   whether it is the outermost. Both leave errno alone. */
bool mdn_helpers_pause(void);
void mdn_helpers_resume(void);

#endif
