/* popen, kept apart from fork.

   From glibc 2.41, fork takes popen's private lock after the fork handlers have locked the heap,
   and popen allocates while it holds that. So fork waits for the whole call, before it takes any
   other lock. Distributions backport such changes, so the version is not asked. */
#include <pthread.h>
#include <stdio.h>

#include "heap/fork.h"
#include "os/symbols.h"

#ifdef __GLIBC__

/* glibc's other name for it. */
FILE *_IO_popen(const char *command, const char *modes);

static __typeof__(&popen) next_popen(void)
{
    const struct link_map *own = mdn_os_own_object();
    uintptr_t next = own ? mdn_os_find_function(own->l_next, "popen") : 0;
    return next ? (__typeof__(&popen))next : _IO_popen;
}

FILE *popen(const char *command, const char *modes)
{
    __typeof__(&popen) next = next_popen();
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    bool is_holding = mdn_fork_hold_off();
    FILE *stream = next(command, modes);
    if (is_holding)
        mdn_fork_allow();
    pthread_setcancelstate(cancel_state, NULL);
    return stream;
}

#endif
