/* The backend of libmidden-check.so. Always inlined, so each stack begins in the function that the
   program called. */
#ifndef MDN_CHECK_BACKEND_H
#define MDN_CHECK_BACKEND_H

#include "check/alloc.h"
#include "heap/purge.h"

MDN_FAST void *mdn_backend_alloc_aligned(size_t size, size_t power_of_two, enum mdn_family family)
{
    struct mdn_origin origin;
    mdn_origin_set_here(&origin);
    return mdn_check_alloc(size, power_of_two, family, false, &origin);
}

MDN_FAST void *mdn_backend_alloc(size_t size, enum mdn_family family)
{
    return mdn_backend_alloc_aligned(size, 0, family);
}

MDN_FAST void *mdn_backend_alloc_zeroed(size_t size)
{
    struct mdn_origin origin;
    mdn_origin_set_here(&origin);
    return mdn_check_alloc(size, 0, MDN_FAMILY_MALLOC, true, &origin);
}

MDN_FAST void *mdn_backend_resize(void *block, size_t size)
{
    struct mdn_origin origin;
    mdn_origin_set_here(&origin);
    return mdn_check_resize(block, size, &origin);
}

MDN_FAST void mdn_backend_free(void *block, enum mdn_family family)
{
    mdn_stack_notice_free(__builtin_return_address(0));
    if (block) {
        struct mdn_origin origin;
        mdn_origin_set_here(&origin);
        mdn_check_free(block, family, &origin);
    }
}

#define MDN_BACKEND_CHECKS_SIZE
MDN_FAST void mdn_backend_check_size(void *block, size_t size, enum mdn_family family)
{
    struct mdn_origin origin;
    mdn_origin_set_here(&origin);
    mdn_check_size(block, size, family, &origin);
}

MDN_FAST size_t mdn_backend_usable_size(void *block)
{
    return mdn_check_usable_size(block);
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
    return mdn_check_usage();
}

/* Blocks are filled already, and with something more telling. */
MDN_FAST void mdn_backend_perturb(uint8_t byte)
{
    (void)byte;
}

#endif
