#include "malloc/canary.h"

#include <string.h>

#include "os/print.h"

/* Neither a terminator, text nor a small number, which are what overruns usually write. */
enum { CANARY = 0xf5, MOST_CANARY_BYTES = 64 };

static size_t *size_slot(struct mdn_cell cell)
{
    return (size_t *)(cell.start + cell.span->cell_bytes) - 1;
}

/* The size is stored XORed with a hash of the address, so that an overwrite is unlikely to leave a
   valid one. */
static size_t disguise(struct mdn_cell cell, size_t size)
{
    return size ^ cell.start * UINT64_C(0x9e3779b97f4a7c15);
}

static size_t canary_bytes(struct mdn_cell cell, size_t size)
{
    return mdn_min((uintptr_t)size_slot(cell) - cell.start - size, MOST_CANARY_BYTES);
}

/* A size that overflows is left as it is, since no allocation of it can succeed. */
static size_t room_for(size_t size)
{
    return mdn_max(size, size + 1 + sizeof(size_t));
}

static void write_canary(struct mdn_cell cell, size_t kept, size_t size)
{
    (void)kept;
    mdn_assert(room_for(size) <= cell.span->cell_bytes);
    memset((char *)cell.start + size, CANARY, canary_bytes(cell, size));
    *size_slot(cell) = disguise(cell, size);
    mdn_cell_set_flags(cell.state, MDN_MALLOC_HAS_CANARY, true);
}

/* Returns the block's exact size, or aborts if something has written past it. */
static size_t check_canary(struct mdn_cell cell, const char *operation)
{
    const uint8_t *block = (const uint8_t *)cell.start;
    size_t size = disguise(cell, *size_slot(cell));
    if (room_for(size) > cell.span->cell_bytes)
        mdn_fatal("%s(%p): heap overflow of this block, or underflow of the next; "
                  "`midden check` can say where",
                  operation, (const void *)block);
    for (size_t i = 0; i < canary_bytes(cell, size); i++)
        if (block[size + i] != CANARY)
            mdn_fatal("%s(%p): heap overflow: byte %zu of a block of %zu was written; "
                      "`midden check` can say where",
                      operation, (const void *)block, size + i, size);
    return size;
}

const struct mdn_hook mdn_canary_hook = {
    .room = room_for, .usable_size = check_canary, .sized = write_canary};
