/* See filter.h. */
#ifndef MDN_OS_FILTER_ARM64_H
#define MDN_OS_FILTER_ARM64_H

#include <arm_neon.h>

#include "os/base.h"

#define MDN_VECTOR_FILTERS(X) X(neon, , true)

/* NEON cannot pack a vector cheaply, so it only skips what holds no pointer at all. */
MDN_FAST uintptr_t *mdn_filter_neon(uintptr_t *out, uintptr_t from, size_t bytes,
                                    struct mdn_sieve sieve)
{
    for (; bytes > 64; from += 64, bytes -= 64) {
        uint64x2_t inside = vdupq_n_u64(0);
        for (size_t i = 0; i < 4; i++) {
            uint64x2_t words = vld1q_u64((const uint64_t *)from + 2 * i);
            if (sieve.has_tags)
                words = vandq_u64(words, vdupq_n_u64(sieve.address_mask));
            inside = vorrq_u64(inside, vcltq_u64(vsubq_u64(words, vdupq_n_u64(sieve.base)),
                                                 vdupq_n_u64(sieve.bytes)));
        }
        if (vmaxvq_u32(vreinterpretq_u32_u64(inside)))
            out = mdn_filter_plain(out, from, 64, sieve);
    }
    return mdn_filter_plain(out, from, bytes, sieve);
}

#endif
