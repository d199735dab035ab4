/* The part of a backend that every one over Midden's malloc passes straight on. */
#ifndef MDN_MALLOC_BACKEND_QUERIES_H
#define MDN_MALLOC_BACKEND_QUERIES_H

#include "malloc/foreign.h"
#include "malloc/malloc.h"
#include "os/settings.h"

MDN_FAST size_t mdn_backend_usable_size(void *block)
{
    return mdn_is_foreign(block) ? mdn_foreign_usable_size(block) : mdn_malloc_usable_size(block);
}

MDN_FAST size_t mdn_backend_good_size(size_t size)
{
    if (mdn_settings.malloc_check || size > PTRDIFF_MAX)
        return size;
    return size <= MDN_LARGEST_CELL_BYTES ? mdn_class_bytes(mdn_class_of(size))
                                          : mdn_align_up(size, MDN_PAGE_BYTES);
}

MDN_FAST bool mdn_backend_trim(void)
{
    return mdn_malloc_trim();
}

MDN_FAST struct mdn_usage mdn_backend_usage(void)
{
    return mdn_malloc_usage();
}

MDN_FAST void mdn_backend_perturb(uint8_t byte)
{
    mdn_malloc_perturb(byte);
}

#endif
