/* The monotonic clock, and a thread's own. */
#ifndef MDN_OS_CLOCK_H
#define MDN_OS_CLOCK_H

#include <time.h>

#include "os/base.h"

/* Works under any filter, in a signal handler, and on a thread with no TLS. */
uint64_t mdn_os_now_ns(void);

static inline struct timespec mdn_os_timespec_of(uint64_t ns)
{
    return (struct timespec){(time_t)(ns / MDN_NS_PER_SECOND), (long)(ns % MDN_NS_PER_SECOND)};
}

/* The CPU time that the calling thread has had, or 0 if a filter forbids asking. */
uint64_t mdn_os_thread_cpu_ns(void);

/* From now on, reading it needs no system call. Any thread may call this, any number of times. */
void mdn_os_clock_use_vdso(void);

#endif
