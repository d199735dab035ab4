/* A growable array of addresses that keeps none of them alive. Its memory comes straight from
   the kernel, so it can grow while other threads are stopped inside malloc. */
#ifndef MDN_LIBGC_VECTOR_H
#define MDN_LIBGC_VECTOR_H

#include "os/base.h"

/* All zero when empty. */
struct mdn_libgc_vector {
    uintptr_t *inverted; /* so that no search of this mapping takes them for pointers */
    size_t count, capacity;
};

/* False when memory runs out. */
bool mdn_libgc_vector_push(struct mdn_libgc_vector *vector, void *address);

/* Empties it, and gives its memory back if that is much. */
void mdn_libgc_vector_clear(struct mdn_libgc_vector *vector);

static inline void *mdn_libgc_vector_get(const struct mdn_libgc_vector *vector, size_t index)
{
    mdn_assert(index < vector->count);
    return (void *)~vector->inverted[index];
}

static inline void mdn_libgc_vector_set(struct mdn_libgc_vector *vector, size_t index,
                                        void *address)
{
    mdn_assert(index < vector->count && vector->count <= vector->capacity);
    vector->inverted[index] = ~(uintptr_t)address;
}

#endif
