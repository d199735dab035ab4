/* Taking free memory back from the threads' caches and shelves. */
#ifndef MDN_MALLOC_RECLAIM_H
#define MDN_MALLOC_RECLAIM_H

#include "malloc/thread_heap.h"

/* For a heap's owner, or one with none: gives up the budget's grants, and what they hold. */
void mdn_reclaim_grants(struct mdn_thread_heap *heap);

/* The rest need no help from the owners. */

/* Drains every thread's caches, so that spans can become empty. */
void mdn_reclaim_caches(void);

/* As mdn_shelves_age, for every shelf. Returns the bytes too young to purge. */
size_t mdn_reclaim_shelves(unsigned ticks);

/* The purger's callback: revokes the grants, drains the caches of idle threads, and ages every
   shelf. */
size_t mdn_reclaim_idle(unsigned ticks);

#endif
