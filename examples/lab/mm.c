/* An allocator for the CS:APP malloc lab: one list of free blocks, searched for the first fit, with
   boundary tags. Try `midden replay examples/region/holes.script --allocator examples/lab/mm.c`.

       | header | the owner's bytes, or a free block's links ... | footer |

   A tag is the block's size, with its lowest bit set while it is in use. */
#include "mm.h"

#include <stdint.h>
#include <string.h>

#include "memlib.h"

typedef uint64_t tag;

struct links {
    struct links *next, *previous;
};

enum { ALIGNMENT = 16, TAGS_BYTES = 2 * sizeof(tag), SMALLEST_BYTES = 32, IN_USE = 1 };

static struct links free_list;

static tag *header(void *block)
{
    return (tag *)block - 1;
}

static size_t bytes_of(void *block)
{
    return (size_t)(*header(block) & ~(tag)IN_USE);
}

static void set_tags(char *block, size_t bytes, tag use)
{
    *header(block) = *(header(block + bytes) - 1) = bytes | use;
}

static void unlink_block(void *block)
{
    struct links *links = block;
    links->previous->next = links->next;
    links->next->previous = links->previous;
}

int mm_init(void)
{
    /* A footer and a header, both in use, so that no block merges past an end. */
    tag *ends = mem_sbrk(TAGS_BYTES);
    if (ends == (void *)-1)
        return -1;
    ends[0] = ends[1] = IN_USE;
    free_list.next = free_list.previous = &free_list;
    return 0;
}

void mm_free(void *pointer)
{
    char *block = pointer;
    if (!block)
        return;
    size_t bytes = bytes_of(block);
    if (!(*header(block + bytes) & IN_USE)) {
        unlink_block(block + bytes);
        bytes += bytes_of(block + bytes);
    }
    tag before = *(header(block) - 1);
    if (!(before & IN_USE)) {
        block -= before;
        bytes += (size_t)before;
        unlink_block(block);
    }
    set_tags(block, bytes, 0);
    struct links *links = (struct links *)block;
    *links = (struct links){free_list.next, &free_list};
    free_list.next = links->next->previous = links;
}

static void *split(char *block, size_t bytes)
{
    size_t whole_bytes = bytes_of(block);
    unlink_block(block);
    if (whole_bytes - bytes < SMALLEST_BYTES)
        bytes = whole_bytes;
    set_tags(block, bytes, IN_USE);
    if (bytes < whole_bytes) {
        set_tags(block + bytes, whole_bytes - bytes, IN_USE);
        mm_free(block + bytes);
    }
    return block;
}

void *mm_malloc(size_t size)
{
    if (!size || size > INT32_MAX - SMALLEST_BYTES)
        return NULL;
    size_t bytes = (size + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT + TAGS_BYTES;
    for (struct links *links = free_list.next; links != &free_list; links = links->next)
        if (bytes_of(links) >= bytes)
            return split((char *)links, bytes);

    char *block = mem_sbrk((intptr_t)bytes);
    if (block == (void *)-1)
        return NULL;
    set_tags(block, bytes, IN_USE);
    *header(block + bytes) = IN_USE;
    return block;
}

void *mm_realloc(void *old, size_t size)
{
    size_t old_size = old ? bytes_of(old) - TAGS_BYTES : 0;
    if (size && size <= old_size)
        return old;
    void *block = mm_malloc(size);
    if (block && old)
        memcpy(block, old, old_size);
    if (block || !size)
        mm_free(old);
    return block;
}
