/* For a CS107 allocator that comes without its course's header. */
#ifndef SEGMENT_H
#define SEGMENT_H

#include <stddef.h>

#define PAGE_SIZE 4096

void *init_heap_segment(size_t size);
void *extend_heap_segment(size_t pages);
void *heap_segment_start(void);
size_t heap_segment_size(void);

#endif
