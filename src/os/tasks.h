/* What /proc says about this process's threads. */
#ifndef MDN_OS_TASKS_H
#define MDN_OS_TASKS_H

#include "os/libc_threads.h"

/* As mdn_libc_list_threads, for where that is unavailable, but with only the threads that are
   running the program's code, and no thread pointers. */
enum mdn_listing mdn_os_list_tasks(struct mdn_array *threads);

/* How many threads the process has, an ended main thread included; 0 if that cannot be told. */
size_t mdn_os_count_tasks(void);

/* Whether a thread can take a signal. */
enum mdn_task_state {
    MDN_TASK_READY,
    MDN_TASK_ASLEEP, /* and a signal would wake it */
    MDN_TASK_BLOCKS_SIGNAL,
    MDN_TASK_IN_VFORK, /* it waits for its child to exec or exit */
    MDN_TASK_UNKNOWN,  /* there is no /proc to say */
    MDN_TASK_ENDED,    /* gone, or a main thread that waits for the others to end */
};

enum mdn_task_state mdn_os_task_state(int thread_id, int signal);

/* The kernel's id for a thread that has not been joined, as libc has it; 0 if it has ended. */
int mdn_os_task_of(pthread_t thread);

#endif
