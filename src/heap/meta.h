/* Memory for descriptors and other bookkeeping, far from users' blocks and never searched for
   pointers. Everything is aligned to a cache line. These take the heap's locks themselves. */
#ifndef MDN_HEAP_META_H
#define MDN_HEAP_META_H

#include "heap/map.h"

enum { MDN_META_LARGEST_BYTES = 511 * MDN_CACHE_LINE_BYTES };

/* Contents are undefined. NULL when memory runs out. */
void *mdn_meta_alloc(size_t bytes);
void mdn_meta_free(void *memory);

/* Zeroed, of any size, and never freed. */
void *mdn_meta_alloc_forever(size_t bytes);

/* What has not gone back to the kernel, with the address map. It takes no lock. */
size_t mdn_meta_bytes(void);

/* A 32-bit name for metadata, never 0 or UINT32_MAX. */
static inline uint32_t mdn_meta_handle(const void *memory)
{
    return (uint32_t)((mdn_map.meta_end - (uintptr_t)memory) / MDN_CACHE_LINE_BYTES);
}

static inline void *mdn_meta_of_handle(uint32_t handle)
{
    return (void *)(mdn_map.meta_end - (size_t)handle * MDN_CACHE_LINE_BYTES);
}

#endif
