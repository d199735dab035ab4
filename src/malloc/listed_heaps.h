/* The inline part of heaps.h, over listed_heaps.c. The backend is called from here, in the function
   that the program called, so that a tool's stacks begin there. */
#ifndef MDN_MALLOC_LISTED_HEAPS_H
#define MDN_MALLOC_LISTED_HEAPS_H

#include "malloc/heap_kind.h"

/* Where a block is listed. */
struct mdn_listing {
    struct midden_heap *heap;
    void **slot;
    size_t size;
};

/* A count of the blocks in heaps for each hash of an address, so that freeing any other block
   seldom takes their lock. A count that reaches its highest value stays there. NULL until the first
   heap. */
enum { MDN_LISTED_HASH_BITS = 20 };
extern MDN_HIDDEN uint8_t *mdn_listed_counts;

MDN_FAST size_t mdn_listed_hash(const void *block)
{
    return (uintptr_t)block * UINT64_C(0x9e3779b97f4a7c15) >> (64 - MDN_LISTED_HASH_BITS);
}

MDN_FAST bool mdn_listed_may_have(const void *block)
{
    const uint8_t *counts = mdn_load(&mdn_listed_counts);
    return mdn_unlikely(counts) && mdn_load(&counts[mdn_listed_hash(block)]);
}

/* Sets a slot and bytes aside for a new block. False, with errno ENOMEM, if it may not be had. */
MDN_HIDDEN bool mdn_listed_reserve(struct midden_heap *heap, size_t size,
                                   struct mdn_listing *listing);

/* Takes a block off its list, but keeps its slot and bytes aside. False if it is in no heap. */
MDN_HIDDEN bool mdn_listed_withdraw(void *block, struct mdn_listing *listing);

/* Changes the bytes that are set aside. False, with errno ENOMEM, past the limit. */
MDN_HIDDEN bool mdn_listed_recharge(struct mdn_listing *listing, size_t size);

/* Lists a block in what was set aside, or gives that up if the block is NULL. False, with errno
   ENOMEM, if it had to give that up for want of memory: the block is then in no heap. */
MDN_HIDDEN bool mdn_listed_settle(const struct mdn_listing *listing, void *block);

MDN_HIDDEN void mdn_listed_forget(void *block);

MDN_FAST void *mdn_heaps_alloc(struct midden_heap *heap, size_t size, size_t alignment, bool zeroed)
{
    struct mdn_listing listing;
    if (!mdn_listed_reserve(heap, size, &listing))
        return NULL;
    void *block = alignment ? mdn_backend_alloc_aligned(size, alignment, MDN_FAMILY_MALLOC)
                  : zeroed  ? mdn_backend_alloc_zeroed(size)
                            : mdn_backend_alloc(size, MDN_FAMILY_MALLOC);
    if (mdn_listed_settle(&listing, block))
        return block;
    mdn_backend_free(block, MDN_FAMILY_MALLOC);
    return NULL;
}

/* The block is off its list meanwhile, since another thread may get its old address. */
MDN_FAST void *mdn_heaps_resize(void *block, size_t size)
{
    struct mdn_listing listing;
    if (!mdn_listed_may_have(block) || !mdn_listed_withdraw(block, &listing))
        return mdn_backend_resize(block, size);
    size_t old_size = listing.size;
    bool may_grow = size <= old_size || mdn_listed_recharge(&listing, size);
    void *resized = may_grow ? mdn_backend_resize(block, size) : NULL;
    mdn_listed_recharge(&listing, resized ? size : old_size);
    mdn_listed_settle(&listing, resized ? resized : block);
    return resized;
}

MDN_FAST void mdn_heaps_free(void *block, enum mdn_family family)
{
    if (mdn_listed_may_have(block))
        mdn_listed_forget(block);
    mdn_backend_free(block, family);
}

#endif
