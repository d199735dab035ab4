/* The collector behind malloc, for a program that was not written for one.

   Its blocks are a kind of their own: zeroed, so that stale words keep nothing alive, searched,
   and held by any address inside them. Each has a spare byte, so the address just past its end
   counts too. The roots are those of world/hidden_roots.h as well as the usual ones. */
#ifndef MDN_COLLECT_COLLECT_H
#define MDN_COLLECT_COLLECT_H

#include "gc/host.h"
#include "malloc/types.h"

/* Until the first allocation, a kind whose bins are always empty. */
extern MDN_HIDDEN size_t mdn_collect_kind;

/* Programs ask for large buffers and touch little of them, and reading the rest would fault it
   in. So blocks from this size up are of a second kind, searched only where they were written. */
#define MDN_COLLECT_SPARSE_BYTES MDN_MIB
extern MDN_HIDDEN size_t mdn_collect_sparse_kind;
void mdn_collect_trace_sparse(struct mdn_marker *marker, void *block, size_t bytes, void *unused);

/* These follow malloc/backend.h. `caller` is the code that called the allocator. */
void *mdn_collect_alloc(size_t size, size_t alignment, const void *caller);
void *mdn_collect_resize(void *block, size_t size, const void *caller);
void mdn_collect_free(void *block, const void *caller);
size_t mdn_collect_usable_size(void *block);
struct mdn_usage mdn_collect_usage(void);

/* While this is set, the calling thread's allocations that miss the fast path are passed to it. */
extern MDN_HIDDEN MDN_THREAD_LOCAL void (*mdn_collect_on_alloc)(void *block);

/* Has every collection search the hidden roots. Locked. */
void mdn_collect_start_roots(void);

#endif
