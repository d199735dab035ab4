/* What a student's allocator links with: memlib.c of the CS:APP lab and its offshoots, and
   segment.c of CS107. */
#include "cli/analysis/replay/lab/course.h"

#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { PAGE_BYTES = 4096 };

struct mdn_course_heap mdn_course_heap;
static struct mdn_course_heap *const heap = &mdn_course_heap;

/* For mem_map. No page below the first is unmapped. */
static bool is_mapped[(UINT64_C(1) << 32) / PAGE_BYTES];
static size_t first_unmapped;

void mdn_course_reset(bool is_whole_segment)
{
    if (heap->peak_mapped_bytes)
        memset(is_mapped, false, sizeof is_mapped);
    first_unmapped = 0;
    *heap = (struct mdn_course_heap){heap->start, heap->limit_bytes,
                                     .is_whole_segment = is_whole_segment};
}

static void *extend(size_t bytes)
{
    if (bytes > heap->limit_bytes - heap->extent) {
        heap->has_refused = true;
        errno = ENOMEM;
        return NULL;
    }
    heap->extent += bytes;
    return heap->start + heap->extent - bytes;
}

/* Editions take an int or an intptr_t. Either way the heap cannot shrink, or grow by 2 GiB. */
void *mem_sbrk(intptr_t bytes)
{
    void *old_end = extend((uintptr_t)bytes > INT32_MAX ? SIZE_MAX : (size_t)bytes);
    return old_end ? old_end : (void *)-1;
}

void mem_reset_brk(void)
{
    heap->extent = 0;
}

void mem_init(void)
{
    mem_reset_brk();
}

void mem_deinit(void)
{
}

void *mem_heap_lo(void)
{
    return heap->start;
}

void *mem_heap_hi(void)
{
    return heap->start + heap->extent - 1;
}

size_t mem_heapsize(void)
{
    return heap->peak_mapped_bytes ? heap->mapped_bytes : heap->extent;
}

size_t mem_pagesize(void)
{
    return PAGE_BYTES;
}

void *mem_memcpy(void *to, const void *from, size_t bytes)
{
    return memmove(to, from, bytes);
}

void *mem_memset(void *start, int byte, size_t bytes)
{
    return memset(start, byte, bytes);
}

uint64_t mem_read(const void *address, size_t bytes)
{
    uint64_t value = 0;
    memcpy(&value, address, bytes);
    return value;
}

void mem_write(void *address, uint64_t value, size_t bytes)
{
    memcpy(address, &value, bytes);
}

/* Some editions begin them with mm_, where in others a student may have the same names. */
#define ALSO_AS_MM(name)                                                                           \
    extern __typeof__(mem_##name) mm_##name __attribute__((weak, alias("mem_" #name)))
ALSO_AS_MM(sbrk);
ALSO_AS_MM(heap_lo);
ALSO_AS_MM(heap_hi);
ALSO_AS_MM(heapsize);
ALSO_AS_MM(pagesize);
ALSO_AS_MM(memcpy);
ALSO_AS_MM(memset);

/* Utah's edition has these in place of mem_sbrk. Its memlib aborts on misuse too. */

static void require(bool holds, const char *complaint)
{
    if (holds)
        return;
    fprintf(stderr, "%s\n", complaint);
    abort();
}

void *mem_map(size_t bytes)
{
    require(bytes && bytes % PAGE_BYTES == 0, "mem_map takes a whole number of pages");
    size_t count = bytes / PAGE_BYTES, used_count = heap->extent / PAGE_BYTES;
    while (first_unmapped < used_count && is_mapped[first_unmapped])
        first_unmapped++;
    size_t first = first_unmapped;
    for (size_t page = first; page < used_count && page - first < count; page++)
        if (is_mapped[page])
            first = page + 1;
    if (count > used_count - first && !extend(bytes - (used_count - first) * PAGE_BYTES))
        return NULL;
    memset(is_mapped + first, true, count);
    heap->mapped_bytes += bytes;
    if (heap->mapped_bytes > heap->peak_mapped_bytes)
        heap->peak_mapped_bytes = heap->mapped_bytes;
    return memset(heap->start + first * PAGE_BYTES, 0, bytes);
}

int mem_is_mapped(void *start, size_t bytes)
{
    size_t offset = (uintptr_t)start - (uintptr_t)heap->start, first = offset / PAGE_BYTES;
    return offset < heap->extent && bytes <= heap->extent - offset &&
           !memchr(is_mapped + first, false, (offset + bytes - !!bytes) / PAGE_BYTES - first + 1);
}

void mem_unmap(void *start, size_t bytes)
{
    require(((uintptr_t)start | bytes) % PAGE_BYTES == 0 && mem_is_mapped(start, bytes),
            "mem_unmap takes whole pages that are mapped");
    size_t first = (size_t)((char *)start - heap->start) / PAGE_BYTES;
    /* So that a block which is left there is found to have changed. */
    memset(start, 0xdd, bytes);
    memset(is_mapped + first, false, bytes / PAGE_BYTES);
    heap->mapped_bytes -= bytes;
    if (first < first_unmapped)
        first_unmapped = first;
}

void *heap_segment_start(void)
{
    return heap->start;
}

size_t heap_segment_size(void)
{
    return heap->is_whole_segment ? heap->limit_bytes : heap->extent;
}

void *extend_heap_segment(size_t pages)
{
    return extend(pages > SIZE_MAX / PAGE_BYTES ? SIZE_MAX : pages * PAGE_BYTES);
}

/* Early editions start with a few pages and add more. Later ones ask for a whole heap, in bytes. */
void *init_heap_segment(size_t size)
{
    heap->extent = 0;
    heap->is_whole_segment = size >= 1 << 20;
    return heap->is_whole_segment ? heap->start : extend_heap_segment(size);
}
