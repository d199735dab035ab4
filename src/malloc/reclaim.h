/* Taking free memory back from the threads' heaps, with no help from their owners. */
#ifndef MDN_MALLOC_RECLAIM_H
#define MDN_MALLOC_RECLAIM_H

#include "malloc/thread_heap.h"

/* Drains every thread's cache, so that spans can become empty. */
void mdn_reclaim_caches(void);

/* As mdn_shelves_age, for all of a heap's shelves. Returns the bytes too young to purge. */
size_t mdn_reclaim_shelves(struct mdn_thread_heap *heap, unsigned ticks);

/* The purger's callback: drains the caches of idle threads, and ages every shelf. */
size_t mdn_reclaim_idle(unsigned ticks);

#endif
