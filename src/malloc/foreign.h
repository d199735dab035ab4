/* Blocks that another allocator in the process made, and that come to our functions. Each goes back
   to its owner. neighbours.h has the whole scheme. */
#ifndef MDN_MALLOC_FOREIGN_H
#define MDN_MALLOC_FOREIGN_H

#include "heap/map.h"

struct mdn_allocator {
    void *(*calloc)(size_t count, size_t size);
    void *(*realloc)(void *block, size_t size);
    void (*free)(void *block);
    size_t (*usable_size)(void *block);
};

/* True of NULL too. It needs no lock: the heap's growth happens before any use of a block in it. */
MDN_FAST bool mdn_is_foreign(const void *block)
{
    return mdn_unlikely((uintptr_t)block - mdn_map.base >= mdn_load(&mdn_map.bytes));
}

/* Sampled guards (src/guards) keep their blocks outside the heap too, so those take the same way.
   The range is empty unless a constructor has set it. */
extern MDN_HIDDEN struct mdn_guarded_blocks {
    struct mdn_range range;
    struct mdn_allocator allocator;
    /* For a snapshot. A slot's block lies in its stride of the range, after the first byte. */
    size_t slot_count, stride_bytes;
    struct mdn_range (*live_block)(size_t slot); /* or an empty range */
} mdn_guarded_blocks;

/* Foreign, and not guarded. */
MDN_FAST bool mdn_is_anothers(const void *block)
{
    return mdn_is_foreign(block) && !mdn_range_holds(mdn_guarded_blocks.range, (uintptr_t)block);
}

/* Whether any other allocator may have made a block. If none has, the next three abort. */
bool mdn_foreign_is_expected(void);

/* These follow backend.h. */
void mdn_foreign_free(void *block);
void *mdn_foreign_resize(void *block, size_t size);
size_t mdn_foreign_usable_size(void *block);

/* What follows is in crossing.c and neighbours.c, or for a static program in alone.c. */

/* Who has made the blocks that are not ours, or NULL. */
const struct mdn_allocator *mdn_foreign_owner(void);

/* The functions that the program, or an earlier library, defines in front of ours; NULL for the
   rest. As in glibc, reallocarray and free_sized end in these. */
extern MDN_HIDDEN struct mdn_allocator mdn_allocator_ahead;

#endif
