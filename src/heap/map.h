/* The address map: from any address to its span and cell, in constant time.

   The heap is one range of addresses that grows upwards into space which nothing else wants, so
   nothing is reserved ahead and the map is a flat array with an entry for each 16 KiB page. An
   entry repeats what the fast paths need from the span, which saves them a dependent load.

   Entries change under the page lock. Readers take none: the entries of a span stay put while
   any of its cells is in use. */
#ifndef MDN_HEAP_MAP_H
#define MDN_HEAP_MAP_H

#include "heap/span.h"

/* A run of free pages. Its first entry has all of this; its last, the length. */
struct mdn_extent {
    uint32_t pages, dirty_pages;
    uint32_t next, previous; /* page numbers, in its bin; 0 for none */
};

struct mdn_page {
    uint8_t *states;
    union {
        struct {
            uint64_t reciprocal; /* 2^64 / cell size, rounded up; 0 for a large block */
            uint32_t start_low;  /* the low bits of the span's address */
            uint32_t cell_bytes; /* at most UINT32_MAX; the span has the true size */
        };
        struct mdn_extent extent;
    };
    /* A metadata handle, of a malloc span's thread heap or of a checked span's labels; or for a
       precise heap, that heap's number. Otherwise 0. */
    uint32_t owner;
    uint8_t tag;
    uint8_t size_class;
    bool huge;    /* on the first page of each huge one: the kernel is asked for it */
    bool altered; /* may no longer be plain memory: see mdn_heap_note_altered */
};

_Static_assert(sizeof(struct mdn_page) == 32, "two entries to a cache line");

struct mdn_map {
    uintptr_t base;
    size_t bytes; /* entries exist for [base, base + bytes); stored with release order */
    struct mdn_page *pages;
    size_t most_bytes;
    uintptr_t meta_end;       /* metadata lies below this */
    struct mdn_range claimed; /* all the addresses of the heap and its tables */
};

/* All zero, so that no address is in it, until the first allocation. */
extern MDN_HIDDEN struct mdn_map mdn_map;

static inline size_t mdn_page_number(uintptr_t address)
{
    return (address - mdn_map.base) >> MDN_PAGE_SHIFT;
}

static inline uintptr_t mdn_page_address(size_t number)
{
    return mdn_map.base + (number << MDN_PAGE_SHIFT);
}

/* The entry of an address that is known to be in the heap. */
static inline struct mdn_page *mdn_page_at(uintptr_t address)
{
    return &mdn_map.pages[mdn_page_number(address)];
}

/* The entry of any address, or NULL. */
static inline struct mdn_page *mdn_page_find(uintptr_t address)
{
    size_t bytes = mdn_load_acquire(&mdn_map.bytes);
    return address - mdn_map.base < bytes ? mdn_page_at(address) : NULL;
}

static inline struct mdn_span *mdn_page_span(const struct mdn_page *page)
{
    return mdn_span_of_states(page->states);
}

struct mdn_place {
    size_t index;
    bool is_start; /* never true in a large block */
};

/* One multiplication divides and tests divisibility: the high half of the product is the
   quotient, and the low half is below the reciprocal only when nothing remains. */
MDN_FAST struct mdn_place mdn_page_place(const struct mdn_page *page, uintptr_t address)
{
    uint32_t offset = (uint32_t)address - page->start_low;
    uint64_t reciprocal = page->reciprocal, low, high = mdn_cpu_multiply(offset, reciprocal, &low);
    return (struct mdn_place){high, low < reciprocal};
}

struct mdn_cell {
    struct mdn_span *span;
    uintptr_t start;
    uint8_t *state;
};

/* The cell that is known to start at an address. */
MDN_FAST struct mdn_cell mdn_cell_at(uintptr_t start)
{
    const struct mdn_page *page = mdn_page_at(start);
    return (struct mdn_cell){mdn_page_span(page), start,
                             page->states + mdn_page_place(page, start).index};
}

/* The cell that holds any address, in whatever state. Safe while other threads change the heap,
   though the answer is stable only for a cell that is in use. */
bool mdn_cell_find(uintptr_t address, struct mdn_cell *cell);

#endif
