/* The checker wraps the start routine of every thread. So it can give each a stack for signals, and
   knows at exit which stacks hold nothing but stale words. */
#ifndef MDN_CHECK_THREADS_H
#define MDN_CHECK_THREADS_H

#include "os/base.h"

void mdn_threads_start(void);

/* Unblocks SIGSEGV and SIGBUS in the calling thread. */
void mdn_threads_unblock_faults(void);

/* Visits the stacks that libc has made for threads, those that it keeps from ended ones too.
   Under the world lock. */
void mdn_threads_each_stack(void (*visit)(struct mdn_range stack));

/* The calling thread's; empty if libc cannot tell. It allocates. */
struct mdn_range mdn_threads_own_stack(void);

#endif
