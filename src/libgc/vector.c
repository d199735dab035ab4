#include "libgc/vector.h"

#include "gc/host.h"

enum { FIRST_CAPACITY = 8192 };

static bool grow(struct mdn_libgc_vector *vector)
{
    size_t capacity = vector->capacity ? 2 * vector->capacity : FIRST_CAPACITY;
    void *memory = midden_host_remap(vector->inverted, vector->capacity * sizeof(uintptr_t),
                                     capacity * sizeof(uintptr_t));
    if (!memory)
        return false;
    vector->inverted = memory;
    vector->capacity = capacity;
    return true;
}

bool mdn_libgc_vector_push(struct mdn_libgc_vector *vector, void *address)
{
    if (vector->count == vector->capacity && !grow(vector))
        return false;
    mdn_libgc_vector_set(vector, vector->count++, address);
    return true;
}

void mdn_libgc_vector_clear(struct mdn_libgc_vector *vector)
{
    vector->count = 0;
    if (vector->capacity <= FIRST_CAPACITY)
        return;
    midden_host_remap(vector->inverted, vector->capacity * sizeof(uintptr_t), 0);
    *vector = (struct mdn_libgc_vector){0};
}
