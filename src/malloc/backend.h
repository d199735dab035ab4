/* What stands behind the C and C++ allocation functions. libc.c and new.c hold their edge cases
   once, and are compiled into each library that replaces malloc, with MDN_BACKEND naming a header
   that defines the functions below. See midden_malloc_surface in cmake/Targets.cmake. */
#ifndef MDN_MALLOC_BACKEND_H
#define MDN_MALLOC_BACKEND_H

#include "malloc/types.h"

/* These take any size, 0 included. On failure they return NULL with errno ENOMEM; otherwise they
   leave errno alone. */
MDN_FAST void *mdn_backend_alloc(size_t size, enum mdn_family family);
MDN_FAST void *mdn_backend_alloc_zeroed(size_t size);
MDN_FAST void *mdn_backend_alloc_aligned(size_t size, size_t power_of_two, enum mdn_family family);

/* The next three may be given another allocator's block, which they pass to foreign.h. */

/* The block is not NULL and the size is not 0. */
MDN_FAST void *mdn_backend_resize(void *block, size_t size);

/* Ignores NULL, and leaves errno alone. */
MDN_FAST void mdn_backend_free(void *block, enum mdn_family family);

/* 0 for NULL. */
MDN_FAST size_t mdn_backend_usable_size(void *block);

/* The least usable size that a block of this size can have. */
MDN_FAST size_t mdn_backend_good_size(size_t size);

/* Whether any memory went back to the kernel. */
MDN_FAST bool mdn_backend_trim(void);

MDN_FAST struct mdn_usage mdn_backend_usage(void);

/* mallopt(M_PERTURB, byte). */
MDN_FAST void mdn_backend_perturb(uint8_t byte);

#include MDN_BACKEND

/* Before a free that names the block's size. A backend that knows the true one defines the macro.
 */
#ifndef MDN_BACKEND_CHECKS_SIZE
MDN_FAST void mdn_backend_check_size(void *block, size_t size, enum mdn_family family)
{
    (void)block, (void)size, (void)family;
}
#endif

#endif
