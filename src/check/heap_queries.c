/* What a program from `midden cc` may ask of the heap: see <sanitizer/allocator_interface.h>. */
#include "check/alloc.h"
#include "check/quarantine.h"
#include "heap/purge.h"

void __sanitizer_purge_allocator(void);
int __sanitizer_get_ownership(const void *pointer);
size_t __sanitizer_get_allocated_size(const void *pointer);
size_t __sanitizer_get_estimated_allocated_size(size_t bytes);
size_t __sanitizer_get_current_allocated_bytes(void);
size_t __sanitizer_get_heap_size(void);
size_t __sanitizer_get_free_bytes(void);

void __sanitizer_purge_allocator(void)
{
    mdn_quarantine_sweep();
    mdn_purge_now();
}

int __sanitizer_get_ownership(const void *pointer)
{
    struct mdn_block block;
    return mdn_block_find((uintptr_t)pointer, &block) && block.start == (uintptr_t)pointer &&
           !mdn_block_is_freed(&block);
}

size_t __sanitizer_get_allocated_size(const void *pointer)
{
    return mdn_check_usable_size((void *)pointer);
}

size_t __sanitizer_get_estimated_allocated_size(size_t bytes)
{
    return bytes;
}

size_t __sanitizer_get_current_allocated_bytes(void)
{
    return mdn_check_usage().used_bytes;
}

size_t __sanitizer_get_heap_size(void)
{
    return mdn_check_usage().held_bytes;
}

size_t __sanitizer_get_free_bytes(void)
{
    return mdn_check_usage().trimmable_bytes;
}
