/* What backs each free page: one byte for each, in a table beside the address map. A page in use
   keeps the byte that it had when it was taken, which tells its user whether it is zero. Private
   to this folder; callers hold the page lock, or own the pages. */
#ifndef MDN_HEAP_RESIDENCY_H
#define MDN_HEAP_RESIDENCY_H

#include "heap/layout.h"

enum {
    MDN_PAGE_CLEAN = 0, /* zero, and costs no memory */
    MDN_PAGE_UNMAPPED = 1,
    MDN_PAGE_DIRTY = 0x80, /* with the purger's tick, from when it was freed, in the low bits */
    MDN_TICK_MASK = 0x7f,
};

static inline uint8_t *mdn_residency(void)
{
    return (uint8_t *)mdn_layout.residency.origin;
}

static inline bool mdn_residency_is_dirty(size_t page)
{
    return mdn_residency()[page] & MDN_PAGE_DIRTY;
}

/* A test for mdn_residency_next_run. */
static inline bool mdn_residency_is_unmapped(uint8_t residency, unsigned wanted)
{
    return (residency == MDN_PAGE_UNMAPPED) == wanted;
}

/* Eight pages at a time, since a large block has thousands, and the page lock is held. */
static inline size_t mdn_residency_count_dirty(size_t first, size_t pages)
{
    const uint64_t lowest_bits = UINT64_C(0x0101010101010101);
    const uint8_t *bytes = mdn_residency() + first;
    size_t count = 0, i = 0;
    for (uint64_t word; i + sizeof word <= pages; i += sizeof word) {
        __builtin_memcpy(&word, bytes + i, sizeof word);
        count += (word / MDN_PAGE_DIRTY & lowest_bits) * lowest_bits >> 56;
    }
    for (; i < pages; i++)
        count += bytes[i] / MDN_PAGE_DIRTY;
    return count;
}

/* The next run of pages in [*first, end) that pass a test: moves *first to it, and gives its
   length, or 0. */
static inline size_t mdn_residency_next_run(size_t *first, size_t end,
                                            bool (*passes)(uint8_t residency, unsigned argument),
                                            unsigned argument)
{
    const uint8_t *bytes = mdn_residency();
    size_t page = *first;
    while (page < end && !passes(bytes[page], argument))
        page++;
    *first = page;
    while (page < end && passes(bytes[page], argument))
        page++;
    return page - *first;
}

#endif
