/* A local or a global, as the compiler described it. */
#ifndef MDN_CHECK_ADDRESS_VARIABLE_H
#define MDN_CHECK_ADDRESS_VARIABLE_H

#include "os/base.h"

struct mdn_variable {
    struct mdn_range range;
    struct mdn_range room; /* its frame, or itself and its zones */
    const char *name;      /* need not end with a NUL */
    size_t name_length;
    const char *file; /* NULL for a local */
    unsigned line;    /* 0 if it is not known */
    uintptr_t function;
    bool has_returned;
    bool may_be_reused; /* its frame, so the access may have been meant for an earlier owner's */
};

/* Of a byte from a range; 1 for those next to it. */
static inline size_t mdn_range_distance(struct mdn_range range, uintptr_t address)
{
    return mdn_excess(range.start, address) + mdn_excess(address + 1, range.end);
}

#endif
