/* In the style of CS107's early editions, which add pages to the segment. It has no realloc. */
#include "allocator.h"
#include "segment.h"

bool myinit(void)
{
    return init_heap_segment(0) != NULL;
}

void *mymalloc(size_t size)
{
    return extend_heap_segment((size + PAGE_SIZE - 1) / PAGE_SIZE);
}

void myfree(void *block)
{
    (void)block;
}
