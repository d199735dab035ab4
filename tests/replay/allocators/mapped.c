/* In the style of Utah's edition: each block has pages of its own. */
#include "memlib.h"
#include "mm.h"

int mm_init(void)
{
    return 0;
}

void *mm_malloc(size_t size)
{
    size_t bytes = (size + 16 + mem_pagesize() - 1) / mem_pagesize() * mem_pagesize();
    size_t *header = mem_map(bytes);
    *header = bytes;
    return (char *)header + 16;
}

void mm_free(void *block)
{
    size_t *header = (size_t *)((char *)block - 16);
    mem_unmap(header, *header);
}
