/* The tables that the fast paths read. Zeroing them closes the fast paths at no cost to an open
   one: every size then maps to a bin that is always empty, and no address is in the heap. They are
   zero before the first call, and while hooks.h has a reason. malloc.c opens and closes them. */
#ifndef MDN_MALLOC_GATE_H
#define MDN_MALLOC_GATE_H

#include "heap/map.h"
#include "malloc/bin.h"

enum { MDN_MALLOC_FAST_BYTES = 16384 };

/* The classes beyond that size are all multiples of this. */
enum { MDN_MALLOC_STEP_BYTES = MDN_MALLOC_FAST_BYTES / 8 };

struct mdn_malloc_gate {
    size_t heap_bytes;                                                   /* at most mdn_map.bytes */
    uint16_t bin_offsets[MDN_MALLOC_FAST_BYTES / MDN_GRANULE_BYTES + 1]; /* by granules */
    uint16_t far_bin_offsets[MDN_LARGEST_CELL_BYTES / MDN_MALLOC_STEP_BYTES + 1]; /* by steps */
};

extern MDN_HIDDEN struct mdn_malloc_gate mdn_malloc_gate;

/* Of an array of bins by size class. The size is at most MDN_MALLOC_FAST_BYTES. */
MDN_FAST struct mdn_bin *mdn_malloc_bin(struct mdn_bin *bins, size_t size)
{
    size_t granules = (size + MDN_GRANULE_BYTES - 1) / MDN_GRANULE_BYTES;
    size_t offset = mdn_load_once(&mdn_malloc_gate.bin_offsets[granules]);
    struct mdn_bin *bin = (struct mdn_bin *)((char *)bins + offset);
    mdn_keep(bin);
    return bin;
}

MDN_FAST const struct mdn_page *mdn_malloc_page(const void *block)
{
    size_t offset = (uintptr_t)block - mdn_map.base;
    if (mdn_unlikely(offset >= mdn_load_once(&mdn_malloc_gate.heap_bytes)))
        return NULL;
    const struct mdn_page *page = &mdn_map.pages[offset >> MDN_PAGE_SHIFT];
    if (!page)
        __builtin_unreachable();
    return page;
}

#endif
