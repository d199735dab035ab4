/* Threads' ids, and their scheduling. */
#ifndef MDN_OS_THREAD_H
#define MDN_OS_THREAD_H

#include "os/clock.h"

/* These work under any filter. */
int mdn_os_process_id(void);
int mdn_os_thread_id(void);

/* Whether a thread of this process has certainly ended. */
bool mdn_os_thread_is_gone(int thread_id);

/* Whether a thread that the caller starts would be scheduled ahead of ordinary ones, or not be
   allowed at all. */
bool mdn_os_is_real_time(void);

/* Makes every running thread of the process execute a full memory barrier. False if the kernel
   cannot. */
bool mdn_os_barrier_all_threads(void);

void mdn_os_sleep(uint64_t ns);
void mdn_os_yield(void);

#endif
