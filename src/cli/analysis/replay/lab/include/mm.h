/* For an mm.c that comes without its course's header. */
#ifndef MM_H
#define MM_H

#include <stdio.h>

#ifdef MDN_LAB_INIT_GIVES_BOOL
#include <stdbool.h>
bool mm_init(void);
bool mm_checkheap(int line);
#endif

void *mm_malloc(size_t size);
void *mm_calloc(size_t count, size_t size);
void *mm_realloc(void *block, size_t size);
void mm_free(void *block);

typedef struct {
    const char *teamname, *name1, *id1, *name2, *id2, *name3, *id3, *name4, *id4;
} team_t;

#endif
