/* In the style of CMU's later editions. It goes wrong in a way of its own at each of some sizes. */
#include <assert.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "memlib.h"
#include "mm.h"

#ifdef DRIVER
#define malloc mm_malloc
#define free mm_free
#define realloc mm_realloc
#define memcpy mem_memcpy
#endif

enum { MISALIGNS = 101, OVERLAPS, STRAYS, SCRIBBLES, REFUSES, CRASHES, HANGS, ASSERTS, EXITS };
enum { RECURSES = EXITS + 1, NEEDS_A_FRESH_START, TALKS, COPIES_TOO_LITTLE = 400000 };

static char *previous, *volatile nowhere;
static volatile int starts;

bool mm_init(void)
{
    starts++;
    return true;
}

static size_t recurse(volatile size_t *depth)
{
    volatile size_t deeper = *depth + 1;
    return deeper ? recurse(&deeper) + deeper : 0;
}

void *malloc(size_t size)
{
    size_t *header = mem_sbrk((intptr_t)(size + 31) / 16 * 16);
    if (header == (void *)-1 || size == REFUSES)
        return NULL;
    *header = size;
    char *block = (char *)header + 16, *other = previous;
    previous = block;
    if (size == SCRIBBLES)
        other[9] ^= 1;
    if (size == CRASHES || (size == NEEDS_A_FRESH_START && starts > 1))
        memcpy(nowhere, block, size); /* crashes */
    while (size == HANGS && starts) {
    }
    assert(size != ASSERTS);
    if (size == EXITS)
        exit(0);
    if (size == RECURSES)
        recurse(&size);
    if (size == TALKS)
        printf("a remark\n");
    return size == MISALIGNS  ? block + 4
           : size == OVERLAPS ? other
           : size == STRAYS   ? block + 64
                              : block;
}

void free(void *block)
{
    (void)block;
}

void *realloc(void *old, size_t size)
{
    char *block = size ? malloc(size) : NULL;
    size_t old_size = old ? *(size_t *)((char *)old - 16) : 0;
    if (old && block)
        memcpy(block, old, old_size < size ? old_size - (size == COPIES_TOO_LITTLE) : size);
    return block;
}
