/* The backend of libmidden-malloc.so: Midden's malloc, with nothing in between. */
#ifndef MDN_MALLOC_PLAIN_BACKEND_H
#define MDN_MALLOC_PLAIN_BACKEND_H

#include "malloc/backend_queries.h"

MDN_FAST void *mdn_backend_alloc(size_t size, enum mdn_family family)
{
    (void)family;
    return mdn_malloc(size);
}

MDN_FAST void *mdn_backend_alloc_zeroed(size_t size)
{
    return mdn_malloc_zeroed(size);
}

MDN_FAST void *mdn_backend_alloc_aligned(size_t size, size_t power_of_two, enum mdn_family family)
{
    (void)family;
    return mdn_malloc_aligned(size, power_of_two);
}

MDN_FAST void *mdn_backend_resize(void *block, size_t size)
{
    if (mdn_realloc_try(block, size))
        return block;
    return !mdn_malloc_page(block) && mdn_is_foreign(block) ? mdn_foreign_resize(block, size)
                                                            : mdn_realloc_slow(block, size);
}

MDN_FAST void mdn_backend_free(void *block, enum mdn_family family)
{
    (void)family;
    mdn_free_any(block);
}

#endif
