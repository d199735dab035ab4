/* popen, kept apart from fork.

   From glibc 2.41, fork takes popen's private lock after the fork handlers have locked the heap, and
   popen allocates while it holds that. So fork waits for the whole call, before it takes any other
   lock. Distributions backport such changes, so the version is not asked. */
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdio.h>

#include "heap/fork.h"

#ifdef __GLIBC__

FILE *popen(const char *command, const char *modes)
{
    /* Not looked up at start-up, which few programs would repay. */
    __typeof__(&popen) next = (__typeof__(&popen))(uintptr_t)dlsym(RTLD_NEXT, "popen");
    /* A library that comes after libc can still be reached, by deep binding. */
    if (!next)
        next = (__typeof__(&popen))(uintptr_t)dlsym(RTLD_DEFAULT, "_IO_popen");
    if (!next) {
        errno = ENOSYS;
        return NULL;
    }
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
