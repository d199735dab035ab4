/* What the backends over Midden's malloc have in common. */
#ifndef MDN_MALLOC_BACKEND_QUERIES_H
#define MDN_MALLOC_BACKEND_QUERIES_H

#include "malloc/foreign.h"
#include "malloc/hooks.h"
#include "malloc/malloc.h"

/* What the backend adds to each request. */
#ifndef MDN_BACKEND_SPARE_BYTES
#define MDN_BACKEND_SPARE_BYTES 0
#endif

/* Frees our block or another allocator's, and ignores NULL. */
MDN_FAST void mdn_free_any(void *block)
{
    if (mdn_likely(mdn_free_try(block)))
        return;
    /* The fast path has made the first test already, so a remote free pays nothing for it. */
    if (mdn_malloc_page(block) || (block && !mdn_is_foreign(block)))
        mdn_free_slow(block);
    else if (block)
        mdn_foreign_free(block);
}

MDN_FAST size_t mdn_backend_usable_size(void *block)
{
    return mdn_is_foreign(block) ? mdn_foreign_usable_size(block)
                                 : mdn_malloc_usable_size(block) - MDN_BACKEND_SPARE_BYTES;
}

MDN_FAST size_t mdn_backend_good_size(size_t size)
{
    if (mdn_hooks_room(mdn_hooks_of_new(), size) != size || size > PTRDIFF_MAX ||
        mdn_guarded_blocks.range.end)
        return size;
    size += MDN_BACKEND_SPARE_BYTES;
    size_t room = size <= MDN_LARGEST_CELL_BYTES ? mdn_class_bytes(mdn_class_of(size))
                                                 : mdn_align_up(size, MDN_PAGE_BYTES);
    return room - MDN_BACKEND_SPARE_BYTES;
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
