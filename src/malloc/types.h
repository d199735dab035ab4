/* What the allocation functions and their backends say to each other. */
#ifndef MDN_MALLOC_TYPES_H
#define MDN_MALLOC_TYPES_H

#include "os/base.h"

/* Which functions a block came from, or is going back to. No block is of the last, which is for a
   function that may free them all. */
enum mdn_family { MDN_FAMILY_MALLOC, MDN_FAMILY_NEW, MDN_FAMILY_NEW_ARRAY, MDN_FAMILY_ANY };

struct mdn_usage {
    size_t used_bytes; /* in live blocks */
    size_t held_bytes; /* those, and all free memory that the kernel has not got back */
    size_t trimmable_bytes;
    size_t peak_held_bytes;
};

/* An overflow becomes a size that no backend can give. */
static inline size_t mdn_array_size(size_t count, size_t size)
{
    size_t bytes;
    return __builtin_mul_overflow(count, size, &bytes) ? SIZE_MAX : bytes;
}

static inline bool mdn_is_power_of_two(size_t value)
{
    return value && !(value & (value - 1));
}

#endif
