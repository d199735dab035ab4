/* Which thread has which heap and shelves. A thread gets them at its first slow path. When it ends,
   its caches are drained, and a later thread takes the heap over. */
#ifndef MDN_MALLOC_REGISTRY_H
#define MDN_MALLOC_REGISTRY_H

#include "malloc/thread_heap.h"

/* Gives the calling thread a heap; NULL when memory runs out. A thread that begins by freeing an
   orphan's block has probably inherited its work, so it names that owner and gets those shelves. */
struct mdn_thread_heap *mdn_registry_attach(uint32_t preferred_owner);

/* Empty private shelves, which begin a struct of this size, the same in every call. The rest of it
   is zero, or as it was given back. NULL when memory runs out. */
struct mdn_shelves *mdn_registry_take_private(size_t bytes);
void mdn_registry_give_private(struct mdn_shelves *shelves);

/* Whether the calling thread holds a cache's lock, a shelf's, or the registry's other than for a
   fork. */
bool mdn_registry_holds_a_lock(void);

/* Sets up thread exit and fork. Once, from a constructor. */
void mdn_registry_start(void);

#endif
