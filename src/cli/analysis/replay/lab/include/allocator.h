/* For a CS107 allocator that comes without its course's header. myinit differs among editions. */
#ifndef ALLOCATOR_H
#define ALLOCATOR_H

#include <stdbool.h>
#include <stddef.h>

#define ALIGNMENT 8
#define MAX_REQUEST_SIZE (1 << 30)

void *mymalloc(size_t size);
void *myrealloc(void *block, size_t size);
void myfree(void *block);
bool validate_heap(void);

#endif
