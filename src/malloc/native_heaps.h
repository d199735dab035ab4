/* The inline part of libmidden-malloc's heaps. malloc's own slow paths know their blocks. */
#ifndef MDN_MALLOC_NATIVE_HEAPS_H
#define MDN_MALLOC_NATIVE_HEAPS_H

#include "malloc/heap_kind.h"
#include "malloc/user_heap.h"

MDN_FAST void *mdn_heaps_alloc(struct midden_heap *heap, size_t size, size_t alignment, bool zeroed)
{
    struct mdn_user_heap *within = (struct mdn_user_heap *)heap;
    void *block = alignment <= MDN_GRANULE_BYTES ? mdn_user_heap_try(within, size) : NULL;
    if (mdn_unlikely(!block))
        return mdn_malloc_in(within, size, mdn_max(alignment, 1), zeroed);
    return zeroed ? memset(block, 0, size) : block;
}

MDN_FAST void *mdn_heaps_resize(void *block, size_t size)
{
    return mdn_backend_resize(block, size);
}

MDN_FAST void mdn_heaps_free(void *block, enum mdn_family family)
{
    mdn_backend_free(block, family);
}

#endif
