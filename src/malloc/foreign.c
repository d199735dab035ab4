#include "malloc/foreign.h"

#include <errno.h>

#include "heap/misuse.h"

/* The owner may only be a wrapper, which passes a bad pointer straight back to us. A real
   allocator can nest once, through its hooks. */
enum { MOST_NESTED_CALLS = 2 };

static MDN_THREAD_LOCAL unsigned nested_calls;

struct mdn_guarded_blocks mdn_guarded_blocks;

bool mdn_foreign_is_expected(void)
{
    return nested_calls < MOST_NESTED_CALLS && mdn_foreign_owner();
}

static const struct mdn_allocator *enter_owner(const void *block, const char *operation)
{
    const struct mdn_allocator *owner = mdn_range_holds(mdn_guarded_blocks.range, (uintptr_t)block)
                                            ? &mdn_guarded_blocks.allocator
                                            : mdn_foreign_owner();
    if (!owner || nested_calls++ == MOST_NESTED_CALLS)
        mdn_misuse_abort(block, operation, MDN_MISUSE_MALLOC);
    return owner;
}

MDN_SLOW static void free_block(void *block)
{
    int saved_errno = errno;
    enter_owner(block, "free")->free(block);
    nested_calls--;
    errno = saved_errno;
}

void mdn_foreign_free(void *block)
{
    if (block)
        free_block(block);
}

void *mdn_foreign_resize(void *block, size_t size)
{
    void *resized = enter_owner(block, "realloc")->realloc(block, size);
    nested_calls--;
    return resized;
}

size_t mdn_foreign_usable_size(void *block)
{
    if (!block)
        return 0;
    const struct mdn_allocator *owner = enter_owner(block, "malloc_usable_size");
    if (!owner->usable_size)
        mdn_misuse_abort(block, "malloc_usable_size", MDN_MISUSE_MALLOC);
    size_t size = owner->usable_size(block);
    nested_calls--;
    return size;
}
