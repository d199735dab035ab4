/* The backend of libmidden-safe.so: Midden's malloc, with a quarantine behind free.

   Every block has a spare byte. So the address just past its end lies in its own cell, and holds
   it. Otherwise that address would be the next block's too, and each live block would keep the
   freed one before it. */
#ifndef MDN_SAFE_BACKEND_H
#define MDN_SAFE_BACKEND_H

#define MDN_BACKEND_SPARE_BYTES 1

#include "malloc/backend_queries.h"
#include "safe/quarantine.h"

MDN_FAST size_t mdn_with_spare_byte(size_t size)
{
    return size + (size != SIZE_MAX);
}

MDN_FAST void *mdn_try_with_spare_byte(size_t size)
{
    return mdn_likely(size < MDN_MALLOC_FAST_BYTES) ? mdn_malloc_try(size + 1) : NULL;
}

MDN_SLOW static void *mdn_alloc_after_poll(size_t size)
{
    mdn_quarantine_poll();
    return mdn_malloc_slow(mdn_with_spare_byte(size));
}

MDN_FAST void *mdn_backend_alloc(size_t size, enum mdn_family family)
{
    (void)family;
    void *block = mdn_try_with_spare_byte(size);
    return mdn_likely(block) ? block : mdn_alloc_after_poll(size);
}

/* A cell was cleared as it was freed, but a dangling pointer may have written to it since. */
MDN_FAST void *mdn_backend_alloc_zeroed(size_t size)
{
    void *block = mdn_try_with_spare_byte(size);
    if (mdn_likely(block))
        return memset(block, 0, size);
    mdn_quarantine_poll();
    return mdn_malloc_zeroed_slow(mdn_with_spare_byte(size));
}

MDN_FAST void *mdn_backend_alloc_aligned(size_t size, size_t power_of_two, enum mdn_family family)
{
    (void)family;
    return mdn_malloc_aligned(mdn_with_spare_byte(size), power_of_two);
}

MDN_FAST void *mdn_backend_resize(void *block, size_t size)
{
    if (mdn_realloc_try(block, mdn_with_spare_byte(size)))
        return block;
    return mdn_is_foreign(block) ? mdn_foreign_resize(block, size)
                                 : mdn_realloc_slow(block, mdn_with_spare_byte(size));
}

MDN_FAST void mdn_backend_free(void *block, enum mdn_family family)
{
    (void)family;
    if (mdn_unlikely(!mdn_quarantine_try(block)) && block)
        (mdn_is_foreign(block) ? mdn_foreign_free : mdn_free_checked)(block);
}

#endif
