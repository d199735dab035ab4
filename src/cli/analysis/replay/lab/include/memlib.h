/* For an mm.c that comes without its course's header. */
#ifndef MEMLIB_H
#define MEMLIB_H

#include <stddef.h>
#include <stdint.h>
#include <unistd.h>

void mem_init(void);
void mem_deinit(void);
void mem_reset_brk(void);
void *mem_sbrk(intptr_t bytes);
void *mem_heap_lo(void);
void *mem_heap_hi(void);
size_t mem_heapsize(void);
size_t mem_pagesize(void);
void *mem_map(size_t bytes);
void mem_unmap(void *start, size_t bytes);
int mem_is_mapped(void *start, size_t bytes);
void *mem_memcpy(void *to, const void *from, size_t bytes);
void *mem_memset(void *start, int byte, size_t bytes);
uint64_t mem_read(const void *address, size_t bytes);
void mem_write(void *address, uint64_t value, size_t bytes);

#ifdef MDN_LAB_INIT_GIVES_BOOL
#include <stdbool.h>
void *mm_sbrk(intptr_t bytes);
void *mm_heap_lo(void);
void *mm_heap_hi(void);
size_t mm_heapsize(void);
size_t mm_pagesize(void);
void *mm_memcpy(void *to, const void *from, size_t bytes);
void *mm_memset(void *start, int byte, size_t bytes);
#endif

#endif
