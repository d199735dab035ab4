/* Size classes: steps of 16 bytes up to 256, then eight to each doubling, so that rounding wastes
   at most a ninth of a cell. Class 0 stands for a large block, which has pages to itself. */
#ifndef MDN_HEAP_SIZE_CLASS_H
#define MDN_HEAP_SIZE_CLASS_H

#include "os/base.h"

enum {
    MDN_GRANULE_BYTES = 16,
    MDN_LARGEST_CELL_BYTES = 65536,
    MDN_CLASS_LARGE = 0,
    MDN_CLASS_COUNT = 81,
    MDN_LINEAR_CLASSES = 16,
};

/* bytes is at most MDN_LARGEST_CELL_BYTES. A multiple of a power of two gets a class whose size
   is a multiple of it too, so rounding a size up to an alignment gives an aligned cell. */
static inline unsigned mdn_class_of(size_t bytes)
{
    if (bytes <= (size_t)MDN_LINEAR_CLASSES * MDN_GRANULE_BYTES)
        return (unsigned)((bytes + MDN_GRANULE_BYTES - 1) / MDN_GRANULE_BYTES) + (bytes == 0);
    unsigned doubling = mdn_log2(bytes - 1);
    unsigned eighth = (unsigned)((bytes - 1) >> (doubling - 3)) & 7;
    return MDN_LINEAR_CLASSES + 1 + (doubling - 8) * 8 + eighth;
}

static inline size_t mdn_class_bytes(unsigned size_class)
{
    if (size_class <= MDN_LINEAR_CLASSES)
        return (size_t)size_class * MDN_GRANULE_BYTES;
    unsigned step = size_class - MDN_LINEAR_CLASSES - 1;
    return (size_t)(9 + step % 8) << (5 + step / 8);
}

/* Fills a fast path's table: the class of each size, by granules. Readers need no lock. */
static inline void mdn_class_fill_table(uint8_t *classes, size_t count)
{
    for (size_t granules = 0; granules < count; granules++)
        mdn_store(&classes[granules], (uint8_t)mdn_class_of(granules * MDN_GRANULE_BYTES));
}

#endif
