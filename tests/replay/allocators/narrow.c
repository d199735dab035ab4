/* In the style of the first CS:APP edition. It keeps pointers in four bytes, and so works only when
   built with -m32. A freed block is used again for a request of its own size. */
#include "memlib.h"
#include "mm.h"

team_t team = {"team", "name", "id", "", ""};

#define NEXT(block) (*(char **)((block)-8))
#define SIZE(block) (*(unsigned *)((block)-4))

static char *freed;

int mm_init(void)
{
    freed = NULL;
    return 0;
}

void *mm_malloc(size_t size)
{
    unsigned bytes = (unsigned)(size + 7) / 8 * 8;
    char *block = freed;
    if (block && SIZE(block) == bytes)
        freed = NEXT(block);
    else
        block = (char *)mem_sbrk((int)bytes + 8) + 8;
    SIZE(block) = bytes;
    return block;
}

void mm_free(void *pointer)
{
    char *block = pointer;
    unsigned bytes = SIZE(block);
    NEXT(block) = freed;
    SIZE(block) = bytes;
    freed = block;
}
