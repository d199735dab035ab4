/* One way to write a workload for both a precise heap and, built with COLLECTED, libgc's interface.
 */
#ifndef HEAP_H
#define HEAP_H

#include <stddef.h>
#include <stdlib.h>

#include "../workloads/workload.h"

#ifdef COLLECTED
#include <gc.h>

struct layout {
    size_t size, element_size;
    int has_references;
};

typedef struct layout type;

static type define(size_t size, size_t reference_count, size_t element_size)
{
    return (type){size, element_size, reference_count || element_size == sizeof(void *)};
}

static inline void *make(type layout, size_t length)
{
    size_t bytes = layout.size + length * layout.element_size;
    return layout.has_references ? GC_MALLOC(bytes) : GC_MALLOC_ATOMIC(bytes);
}

#define start_heap() GC_INIT()
#define HOLD(variable) ((void)0)
#define STORE(object, field, value) ((object)->field = (value))

#else
#include <midden/precise.h>

typedef const midden_type *type;

static midden_precise_heap *heap;

/* A struct begins with its references. Elements of a word are references too. */
static type define(size_t size, size_t reference_count, size_t element_size)
{
    static const size_t offsets[] = {0, 8, 16};
    struct midden_type_info info = {.size = size,
                                    .references = offsets,
                                    .reference_count = reference_count,
                                    .element_size = element_size,
                                    .element_references = offsets,
                                    .element_reference_count = element_size == sizeof(void *)};
    return midden_type_define(&info, sizeof info);
}

#define make(type, length) midden_precise_alloc_array(heap, type, length)
#define start_heap() (heap = midden_precise_create(NULL, 0))
#define HOLD(variable) MIDDEN_HOLD(heap, variable)
#define STORE(object, field, value) midden_precise_store(heap, object, &(object)->field, value)
#endif

#endif
