/* The page heap: hands out runs of pages, takes them back, grows, and returns memory to the
   kernel. One lock covers it, the address map and the metadata; it is the innermost lock, and
   callers of everything here hold it. */
#ifndef MDN_HEAP_PAGES_H
#define MDN_HEAP_PAGES_H

#include "heap/extents.h"
#include "os/lock.h"

struct mdn_pages {
    struct mdn_lock lock;
    uint8_t tick;
    bool executable; /* pages mapped from now on may hold code */
    bool has_altered;
    size_t end; /* one past the last page that the heap has had */
    /* Counts of pages. Others may read them with no lock. */
    size_t used, dirty, mapped, peak_used;
    size_t cold_taken; /* ever, that had to be faulted in */
};

extern MDN_HIDDEN struct mdn_pages mdn_pages;

/* The first page of a run, or 0 when memory runs out. `dense`: all of it will be touched. */
size_t mdn_pages_take(const struct mdn_fit *fit, bool dense);

/* Takes the pages that follow a run in use, if they are free. */
bool mdn_pages_take_at(size_t first, size_t pages, bool dense);

/* Their entries must have no tag. `clean`: the kernel has their memory already. */
void mdn_pages_give(size_t first, size_t pages, bool clean);

/* Whether the program has told malloc never to give memory back. Real-time programs do, then touch
   and free a pool, and count on having no page fault afterwards. Takes no lock. */
bool mdn_pages_are_pooled(void);

/* Says that pages in use have been protected, locked or replaced. They are mapped afresh when they
   are given back. Takes no lock, and ignores addresses outside the heap. */
void mdn_pages_note_altered(struct mdn_range range);

/* For one who writes to a freed block before its pages are given back: maps afresh the whole pages
   inside it, if any was altered. Call it without the lock. */
void mdn_pages_restore(struct mdn_range range);

/* Returns the memory of pages that were freed at least this many ticks ago, stopping once it has
   done most_pages. Counts them. */
size_t mdn_pages_purge(unsigned least_age, size_t most_pages);

/* Returns the address space of long free extents too. False if there was none. */
bool mdn_pages_unmap_free(void);

/* Lets every page, present and future, hold code. */
bool mdn_pages_allow_execution(void);

#endif
