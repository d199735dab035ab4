/* The backend of libmidden-collect.so. Always inlined, so the return address here is the
   program's. */
#ifndef MDN_COLLECT_BACKEND_H
#define MDN_COLLECT_BACKEND_H

#include "collect/collect.h"
#include "heap/purge.h"

#define MDN_BACKEND_COLLECTS true

MDN_FAST void *mdn_backend_alloc(size_t size, enum mdn_family family)
{
    (void)family;
    void *block = size < MIDDEN_HOST_FAST_BYTES
                      ? midden_host_try_alloc(mdn_load(&mdn_collect_kind), size + 1)
                      : NULL;
    return mdn_likely(block) ? block : mdn_collect_alloc(size, 1, __builtin_return_address(0));
}

MDN_FAST void *mdn_backend_alloc_zeroed(size_t size)
{
    return mdn_backend_alloc(size, MDN_FAMILY_MALLOC);
}

MDN_FAST void *mdn_backend_alloc_aligned(size_t size, size_t power_of_two, enum mdn_family family)
{
    (void)family;
    return mdn_collect_alloc(size, power_of_two, __builtin_return_address(0));
}

MDN_FAST void *mdn_backend_resize(void *block, size_t size)
{
    return mdn_collect_resize(block, size, __builtin_return_address(0));
}

MDN_FAST void mdn_backend_free(void *block, enum mdn_family family)
{
    (void)family;
    if (block)
        mdn_collect_free(block, __builtin_return_address(0));
}

MDN_FAST size_t mdn_backend_usable_size(void *block)
{
    return mdn_collect_usable_size(block);
}

MDN_FAST size_t mdn_backend_good_size(size_t size)
{
    return size;
}

MDN_FAST bool mdn_backend_trim(void)
{
    return mdn_purge_now();
}

MDN_FAST struct mdn_usage mdn_backend_usage(void)
{
    return mdn_collect_usage();
}

/* Blocks always start as zero. */
MDN_FAST void mdn_backend_perturb(uint8_t byte)
{
    (void)byte;
}

#endif
