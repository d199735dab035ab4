/* The backend of libmidden-record.so: Midden's malloc, with each request logged.

   No lock is held across the allocator, which may call back into malloc. The log is in a possible
   order all the same, because an address is logged after it is got and before it is given up. */
#ifndef MDN_RECORD_BACKEND_H
#define MDN_RECORD_BACKEND_H

#include "malloc/backend_queries.h"
#include "record/log.h"

MDN_FAST void *mdn_record_alloc(void *block, size_t size)
{
    if (block)
        mdn_record_log(MDN_EVENT_ALLOC, block, size);
    return block;
}

MDN_FAST void *mdn_backend_alloc(size_t size, enum mdn_family family)
{
    (void)family;
    return mdn_record_alloc(mdn_malloc(size), size);
}

MDN_FAST void *mdn_backend_alloc_zeroed(size_t size)
{
    return mdn_record_alloc(mdn_malloc_zeroed(size), size);
}

MDN_FAST void *mdn_backend_alloc_aligned(size_t size, size_t power_of_two, enum mdn_family family)
{
    (void)family;
    return mdn_record_alloc(mdn_malloc_aligned(size, power_of_two), size);
}

MDN_FAST void *mdn_backend_resize(void *block, size_t size)
{
    if (mdn_is_foreign(block))
        return mdn_foreign_resize(block, size);
    if (!mdn_realloc_try(block, size)) {
        /* Another thread may get the old address before this returns. Meanwhile the block goes by
           an odd address in this frame, which no block and no other call can have. */
        uint16_t frame = 0;
        const char *alias = (const char *)&frame + 1;
        mdn_record_log(MDN_EVENT_RENAME, block, (uintptr_t)alias);
        void *resized = mdn_realloc_slow(block, size);
        mdn_record_log(MDN_EVENT_RENAME, alias, (uintptr_t)(resized ? resized : block));
        if (!resized)
            return NULL;
        block = resized;
    }
    mdn_record_log(MDN_EVENT_RESIZE, block, size);
    return block;
}

MDN_FAST void mdn_backend_free(void *block, enum mdn_family family)
{
    (void)family;
    if (mdn_is_foreign(block)) {
        mdn_foreign_free(block);
        return;
    }
    mdn_record_log(MDN_EVENT_FREE, block, 0);
    if (!mdn_free_try(block))
        mdn_free_slow(block);
}

#endif
