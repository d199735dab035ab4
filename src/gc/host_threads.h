/* More of the host interface, for a host that keeps its own books of threads. */
#ifndef MDN_GC_HOST_THREADS_H
#define MDN_GC_HOST_THREADS_H

#include "gc/host.h"

/* Stores midden_host_thread() in a place that lasts for ever. The place is cleared, under the lock,
   before that record can become another thread's. One place for each thread. */
void midden_host_track_thread(struct mdn_thread **place);

/* After starting a thread. Gets ready to stop it, while no seccomp filter is in the way. */
void midden_host_expect_threads(void);

#endif
