/* glibc's allocation functions, with its edge cases. */
#include <errno.h>
#include <limits.h>

#include "malloc/alias.h"
#include "malloc/foreign.h"
#include "malloc/heaps.h"
#include "malloc/own.h"
#include "os/libc_version.h"
#include "os/memory.h"

/* Declared here, since libc's headers differ in which of these they have. */
void *malloc(size_t size);
void *calloc(size_t count, size_t size);
void *realloc(void *block, size_t size);
void *reallocarray(void *block, size_t count, size_t size);
void free(void *block);
void free_sized(void *block, size_t size);
void free_aligned_sized(void *block, size_t alignment, size_t size);
void *memalign(size_t alignment, size_t size);
void *aligned_alloc(size_t alignment, size_t size);
int posix_memalign(void **result, size_t alignment, size_t size);
void *valloc(size_t size);
void *pvalloc(size_t size);
size_t malloc_usable_size(void *block);

static void *fail(int error)
{
    errno = error;
    return NULL;
}

__attribute__((aligned(64))) void *malloc(size_t size)
{
    return mdn_backend_alloc(size, MDN_FAMILY_MALLOC);
}

__attribute__((aligned(64))) void free(void *block)
{
    mdn_heaps_free(block, MDN_FAMILY_MALLOC);
}

void free_sized(void *block, size_t size)
{
    mdn_backend_check_size(block, size, MDN_FAMILY_MALLOC);
    if (mdn_unlikely(mdn_allocator_ahead.free))
        mdn_allocator_ahead.free(block);
    else
        mdn_heaps_free(block, MDN_FAMILY_MALLOC);
}

void free_aligned_sized(void *block, size_t alignment, size_t size)
{
    (void)alignment;
    free_sized(block, size);
}

void *calloc(size_t count, size_t size)
{
    return mdn_backend_alloc_zeroed(mdn_array_size(count, size));
}

void *realloc(void *block, size_t size)
{
    if (!block)
        return mdn_backend_alloc(size, MDN_FAMILY_MALLOC);
    if (mdn_likely(size))
        return mdn_heaps_resize(block, size);
    free(block);
    return NULL;
}

void *reallocarray(void *block, size_t count, size_t size)
{
    if (mdn_unlikely(mdn_allocator_ahead.realloc))
        return mdn_allocator_ahead.realloc(block, mdn_array_size(count, size));
    return realloc(block, mdn_array_size(count, size));
}

void *memalign(size_t alignment, size_t size)
{
    if (alignment > SIZE_MAX / 2 + 1)
        return fail(EINVAL);
    if (!mdn_is_power_of_two(alignment))
        alignment = (size_t)2 << mdn_log2(alignment | 1);
    return mdn_backend_alloc_aligned(size, alignment, MDN_FAMILY_MALLOC);
}

void *aligned_alloc(size_t alignment, size_t size)
{
    /* Before 2.38, glibc rounds the alignment up, and programs for it may count on that. */
    bool is_valid = mdn_is_power_of_two(alignment) || mdn_libc_is_glibc_before(38);
    return is_valid ? memalign(alignment, size) : fail(EINVAL);
}

int posix_memalign(void **result, size_t alignment, size_t size)
{
    if (!mdn_is_power_of_two(alignment) || alignment < sizeof(void *))
        return EINVAL;
    void *block = mdn_backend_alloc_aligned(size, alignment, MDN_FAMILY_MALLOC);
    if (!block)
        return ENOMEM;
    *result = block;
    return 0;
}

void *valloc(size_t size)
{
    return memalign(mdn_os_page_bytes(), size);
}

void *pvalloc(size_t size)
{
    size_t rounded = mdn_align_up(size, mdn_os_page_bytes());
    return rounded < size ? fail(ENOMEM) : valloc(rounded);
}

size_t malloc_usable_size(void *block)
{
    return mdn_backend_usable_size(block);
}

void mdn_own_free(void *block)
{
    mdn_heaps_free(block, MDN_FAMILY_ANY);
}

size_t mdn_own_good_size(size_t size)
{
    return mdn_backend_good_size(size);
}

MDN_ALIAS(mdn_own_malloc, malloc);
MDN_ALIAS(mdn_own_calloc, calloc);
MDN_ALIAS(mdn_own_realloc, realloc);
MDN_ALIAS(mdn_own_usable_size, malloc_usable_size);

MDN_ALIAS(cfree, free);
MDN_ALIAS(__libc_malloc, malloc);
MDN_ALIAS(__libc_calloc, calloc);
MDN_ALIAS(__libc_realloc, realloc);
MDN_ALIAS(__libc_reallocarray, reallocarray);
MDN_ALIAS(__libc_free, free);
MDN_ALIAS(__libc_memalign, memalign);
MDN_ALIAS(__libc_valloc, valloc);
MDN_ALIAS(__libc_pvalloc, pvalloc);
MDN_ALIAS(__posix_memalign, posix_memalign);
