/* Collected blocks, and blocks from malloc that only they hold. */
#include <midden/gc.h>

#include "cases.h"

static char **volatile object;

CASE(held_by_objects)
{
    object = midden_gc_alloc(sizeof *object);
    *object = take(100);
    churn(100);
    midden_gc_collect();
    scribble(*object);
    take(7);
}

/* The number says what then happens to the block. */
CASE(overrun)
{
    char *block = opaque(midden_gc_alloc_pointer_free_inline(32));
    block[32] = '\0';
    object = number ? NULL : (char **)opaque(block);
    if (number == 1)
        midden_gc_free(block);
    for (int i = 0; number == 2 && i < 100000; i++)
        memset(opaque(midden_gc_alloc_pointer_free(32)), 1, 32);
    midden_gc_collect();
}

CASE(uses_whole_cells)
{
    for (size_t size = 0; size < 200000; size += 1 + size / 20) {
        char *block = midden_gc_alloc(size);
        size_t usable = midden_gc_size(block);
        require(usable == size || !block[size]);
        memset(block, 1, usable);
        block = midden_gc_realloc(midden_gc_alloc(size), size + 1);
        require(!block[size]++);
        midden_gc_free(midden_gc_alloc(size));
    }
}
