/* Memory for descriptors and other bookkeeping, far from users' blocks and never searched for
   pointers. Callers hold the page lock. Everything is aligned to a cache line. */
#ifndef MDN_HEAP_META_H
#define MDN_HEAP_META_H

#include "heap/layout.h"

enum { MDN_META_LARGEST_BYTES = 65 * MDN_CACHE_LINE_BYTES };

/* At worst, with the smallest cells. */
enum { MDN_HEAP_BYTES_PER_META_BYTE = 12 };

/* Contents are undefined. NULL when memory runs out. */
void *mdn_meta_alloc(size_t bytes);
void mdn_meta_free(void *memory);

/* Zeroed, of any size, and never freed. */
void *mdn_meta_alloc_forever(size_t bytes);

/* Has this much in all made resident, if it can. */
void mdn_meta_prefault(size_t bytes);

/* Gives the kernel what has been freed. */
void mdn_meta_purge(void);

/* A 32-bit name for metadata, never 0 or UINT32_MAX. */
static inline uint32_t mdn_meta_handle(const void *memory)
{
    return (uint32_t)((mdn_layout.meta.origin - (uintptr_t)memory) / MDN_CACHE_LINE_BYTES);
}

static inline void *mdn_meta_of_handle(uint32_t handle)
{
    return (void *)(mdn_layout.meta.origin - (size_t)handle * MDN_CACHE_LINE_BYTES);
}

#endif
