/* Threads' ids, signal masks and scheduling. */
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

/* Zero is none. */
struct mdn_deferral {
    uint64_t mask_before;
    bool is_active;
};

/* Between these, the program's signals to the calling thread wait; those of faults and libc's own
   do not. Neither does anything twice, or where the call is forbidden. */
void mdn_os_defer_signals(struct mdn_deferral *deferral);
void mdn_os_admit_signals(struct mdn_deferral *deferral);

void mdn_os_sleep(uint64_t ns);
void mdn_os_yield(void);

#endif
