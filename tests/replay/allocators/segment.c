/* In the style of CS107, with no headers in the heap: it only ever takes from the front. */
#include <string.h>

#include "allocator.h"
#include "debug_break.h"

static char *next, *end;
static bool is_valid;

bool myinit(void *start, size_t bytes)
{
    next = start;
    end = next + bytes;
    return is_valid = true;
}

void *mymalloc(size_t size)
{
    size_t bytes = (size + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    is_valid &= size != 13;
    if (!size || size > MAX_REQUEST_SIZE || bytes > (size_t)(end - next))
        return NULL;
    next += bytes;
    return next - bytes;
}

void myfree(void *block)
{
    (void)block;
}

void *myrealloc(void *old, size_t size)
{
    void *block = mymalloc(size);
    return block && old ? memmove(block, old, size) : block;
}

bool validate_heap(void)
{
    if (!is_valid)
        breakpoint();
    return is_valid;
}
