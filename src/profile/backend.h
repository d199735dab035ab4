/* The backend of libmidden-profile.so: Midden's malloc, behind the sampler. Always inlined, so the
   return address here is the program's. */
#ifndef MDN_PROFILE_BACKEND_H
#define MDN_PROFILE_BACKEND_H

#include "malloc/backend_queries.h"
#include "profile/sampler.h"
#include "stack/stack.h"

MDN_FAST void *mdn_backend_alloc(size_t size, enum mdn_family family)
{
    (void)family;
    uint8_t *met = mdn_sampler_count_of(__builtin_return_address(0));
    return mdn_sampler_passes(size, met) ? mdn_malloc(size) : mdn_sampler_alloc(size, 0, met);
}

MDN_FAST void *mdn_backend_alloc_zeroed(size_t size)
{
    uint8_t *met = mdn_sampler_count_of(__builtin_return_address(0));
    return mdn_sampler_passes(size, met) ? mdn_malloc_zeroed(size)
                                         : mdn_sampler_alloc_zeroed(size, met);
}

MDN_FAST void *mdn_backend_alloc_aligned(size_t size, size_t power_of_two, enum mdn_family family)
{
    (void)family;
    uint8_t *met = mdn_sampler_count_of(__builtin_return_address(0));
    return mdn_sampler_passes(size, met) ? mdn_malloc_aligned(size, power_of_two)
                                         : mdn_sampler_alloc(size, power_of_two, met);
}

MDN_FAST void *mdn_backend_resize(void *block, size_t size)
{
    return mdn_realloc_try(block, size)
               ? block
               : mdn_sampler_resize(block, size, __builtin_return_address(0));
}

MDN_FAST void mdn_backend_free(void *block, enum mdn_family family)
{
    (void)family;
    mdn_stack_notice_free(__builtin_return_address(0));
    mdn_free_any(block);
}

#endif
