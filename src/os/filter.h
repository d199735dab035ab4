/* Picking out of memory the words that point into a range, with no branch on their values.

   A filter reads `bytes` of aligned words, at least one, and not a byte beyond them. It appends
   those that pass the sieve to `out`, and returns the new end. It may write MDN_FILTER_SPILL
   words past that. */
#ifndef MDN_OS_FILTER_H
#define MDN_OS_FILTER_H

#include "os/base.h"

enum { MDN_FILTER_SPILL = 8 };

/* Words in [base, base + bytes) pass, but for those in the hole. With has_tags, each first loses
   the bits that are not in the mask. Filters are always inlined, so a constant has_hole or has_tags
   costs nothing. */
struct mdn_sieve {
    uintptr_t base;
    size_t bytes;
    bool has_hole;
    uintptr_t hole;
    size_t hole_bytes;
    bool has_tags;
    uintptr_t address_mask;
};

typedef uintptr_t *mdn_filter(uintptr_t *out, uintptr_t from, size_t bytes, struct mdn_sieve sieve);

MDN_FAST uintptr_t *mdn_filter_plain(uintptr_t *out, uintptr_t from, size_t bytes,
                                     struct mdn_sieve sieve)
{
    const uintptr_t *at = (const uintptr_t *)from, *end = (const uintptr_t *)(from + bytes);
    do {
        uintptr_t word = mdn_load(at) & (sieve.has_tags ? sieve.address_mask : UINTPTR_MAX);
        *out = word;
        out += (word - sieve.base < sieve.bytes) &
               !(sieve.has_hole && word - sieve.hole < sieve.hole_bytes);
    } while (++at < end);
    return out;
}

/* MDN_VECTOR_FILTERS(X) calls X(name, attribute, is_usable) for each of the CPU's others, best
   first. `name` is both its MIDDEN_GC_SCAN value and the end of mdn_filter_NAME. */
#ifdef __x86_64__
#include "os/filter_x86_64.h"
#else
#include "os/filter_arm64.h"
#endif

#endif
