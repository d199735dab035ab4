#include "crossing/side.h"

#include <dlfcn.h>
#include <malloc.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void *__libc_malloc(size_t size);
void *__libc_realloc(void *block, size_t size);
void __libc_free(void *block);

/* The tests' own `require` is not linked into plugins. */
#define insist(condition) ((condition) ? (void)0 : (fputs(#condition "\n", stderr), abort()))

enum { LONGEST = 300000 };

static char text[LONGEST];

static const char *text_of(size_t size)
{
    if (!text[0])
        memset(text, 'x', LONGEST - 1);
    return text + LONGEST - size;
}

/* libc makes the block, or resizes `line`. */
static char *read_line(char *line, size_t room, size_t size)
{
    FILE *stream = fmemopen((void *)text_of(size), size - 1, "r");
    insist(getline(&line, &room, stream) == (ssize_t)size - 1);
    fclose(stream);
    return line;
}

static void *allocate(unsigned way, size_t size)
{
    void *block = NULL;
    switch (way) {
    case 0:
        return malloc(size);
    case 1:
        return calloc(size, 1);
    case 2:
        return realloc(NULL, size);
    case 3:
        return reallocarray(NULL, size, 1);
    case 4:
        return memalign(64, size);
    case 5:
        return aligned_alloc(2, size);
    case 6:
        return posix_memalign(&block, 256, size) ? NULL : block;
    case 7:
        return valloc(size);
    case 8:
        return pvalloc(size);
    case 9:
        return __libc_malloc(size);
    case 10:
        return strdup(text_of(size));
    case 11:
        return asprintf((char **)&block, "%s", text_of(size)) < 0 ? NULL : block;
    default:
        return read_line(NULL, 0, size);
    }
}

static char *make(unsigned way, size_t size)
{
    char *block = allocate(way, size);
    insist(block);
    return memcpy(block, text_of(size), size);
}

static void end(unsigned way, char *block, size_t size)
{
    insist(malloc_usable_size(block) >= size);
    if (way == 1)
        block = realloc(block, 3 * size);
    else if (way == 2)
        block = reallocarray(block, 2, size);
    else if (way == 3)
        block = __libc_realloc(block, size + 100);
    else if (way == 4)
        block = read_line(block, 1, size);
    insist(!memcmp(block, text_of(size), size));
    (way == 5 ? __libc_free : free)(block);
}

static void *open_library(const char *name, int flags)
{
    void *volatile library = dlopen(name, flags); /* a tail call would be our caller's */
    return library;
}

const struct side this_side = {make, end, open_library};

void pass_blocks(const struct side *from, const struct side *to)
{
    static const size_t sizes[] = {2, 100, 5000, LONGEST};
    for (unsigned maker = 0; maker < SIDE_MAKERS; maker++) {
        for (unsigned ender = 0; ender < SIDE_ENDERS; ender++) {
            size_t size = sizes[(maker + ender) % 4];
            to->end(ender, from->make(maker, size), size);
        }
    }
}
