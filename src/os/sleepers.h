/* Putting threads back to sleep after an interruption.

   Whatever SA_RESTART says, a handler makes sleep, pause, poll and their kin fail with EINTR, and
   many a program then goes on to exit. A signal's context no longer has the call's number, but
   /proc has it beforehand, and with that the call can be made again. */
#ifndef MDN_OS_SLEEPERS_H
#define MDN_OS_SLEEPERS_H

#include "os/base.h"

/* Notes the threads that are in such calls now. Each makes its call again after the next
   mdn_os_interrupt; a timeout that the kernel does not count down begins anew. One caller at a
   time. */
void mdn_os_note_sleepers(void);

/* The same in two steps, for a signal from another process. */
struct mdn_sleeping_call {
    uint64_t number, first_argument, sp, pc;
};

#define MDN_NO_SLEEPING_CALL ((struct mdn_sleeping_call){.number = UINT64_MAX})

/* The sender asks this first. It needs the right to trace the thread. */
struct mdn_sleeping_call mdn_os_sleeping_call_of(int process_id, int thread_id);

/* The handler calls this last. If it was told of no call, it looks for the number in the code. */
void mdn_os_sleep_again(void *context, struct mdn_sleeping_call call);

/* How many threads the process has, an ended main thread included; 0 if that cannot be told. */
size_t mdn_os_count_tasks(void);

#endif
