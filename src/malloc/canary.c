#include "malloc/canary.h"

#include <string.h>

#include "os/print.h"

/* Neither a terminator, text nor a small number, which are what overruns usually write. */
enum { CANARY = 0xf5, MOST_CANARY_BYTES = 64 };

static size_t *size_slot(struct mdn_cell cell)
{
    return (size_t *)(cell.start + cell.span->cell_bytes) - 1;
}

/* So that no likely overwrite reads as a size. */
static size_t disguise(struct mdn_cell cell, size_t size)
{
    return size ^ cell.start * UINT64_C(0x9e3779b97f4a7c15);
}

static size_t canary_bytes(struct mdn_cell cell, size_t size)
{
    return mdn_min((uintptr_t)size_slot(cell) - cell.start - size, MOST_CANARY_BYTES);
}

void mdn_canary_write(struct mdn_cell cell, size_t size)
{
    memset((char *)cell.start + size, CANARY, canary_bytes(cell, size));
    *size_slot(cell) = disguise(cell, size);
    mdn_cell_set_flags(cell.state, MDN_MALLOC_HAS_CANARY, true);
}

size_t mdn_canary_check(struct mdn_cell cell, const char *operation)
{
    const uint8_t *block = (const uint8_t *)cell.start;
    size_t size = disguise(cell, *size_slot(cell));
    if (mdn_canary_room(size) > cell.span->cell_bytes)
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
