/* MALLOC_CHECK_: known bytes after each block, and its exact size at the end of its cell, both
   checked when it is freed or resized. */
#ifndef MDN_MALLOC_CANARY_H
#define MDN_MALLOC_CANARY_H

#include "heap/map.h"

/* How much to allocate for a block of this size. */
static inline size_t mdn_canary_room(size_t size)
{
    return mdn_max(size, size + 1 + sizeof(size_t));
}

void mdn_canary_write(struct mdn_cell cell, size_t size);

/* The block's exact size. Aborts if something has written past it. */
size_t mdn_canary_check(struct mdn_cell cell, const char *operation);

#endif
