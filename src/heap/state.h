/* The page heap's counts and locks. Private to this folder.

   It has two locks, so that no thread waits for the kernel on another's account just to take or
   return a span:

   - The page lock guards the free extents, the residency of free pages, the address map, the
     metadata and the counts. No system call is made under it.
   - The mapping lock comes first, and is held across each change to what the kernel has mapped.
     Its holder withdraws the free pages concerned from their extents, makes the call with the page
     lock open, and puts them back.

   So whoever has both finds every page in a span or in an extent, and the counts exact. Pages that
   are unmapped stay so while the mapping lock is held, since only its holder may take them. */
#ifndef MDN_HEAP_STATE_H
#define MDN_HEAP_STATE_H

#include "os/lock.h"

/* Others may read the fields with no lock. */
struct mdn_pages {
    struct mdn_lock lock;
    unsigned holds; /* see mdn_heap_hold */
    uint8_t tick;
    bool has_altered;
    size_t used, dirty;  /* counts of pages */
    size_t hollow_bytes; /* purged inside spans; changed atomically, with no lock */
    size_t limit_bytes;  /* on the used pages less those; 0 for none */
    size_t peak_bytes;   /* likewise */
    size_t cold_taken;   /* ever, that had to be faulted in */

    struct mdn_lock mapping_lock;
    bool executable; /* pages mapped from now on may hold code */
    size_t mapped;
    size_t end; /* one past the last page that the heap has had; written under both locks */
};

extern MDN_HIDDEN struct mdn_pages mdn_pages;

static inline void mdn_pages_lock(void)
{
    mdn_lock_acquire(&mdn_pages.lock, MDN_RANK_PAGES);
}

static inline void mdn_pages_unlock(void)
{
    mdn_lock_release(&mdn_pages.lock);
}

static inline void mdn_pages_lock_mappings(void)
{
    mdn_lock_acquire(&mdn_pages.mapping_lock, MDN_RANK_MAPPINGS);
}

static inline void mdn_pages_unlock_mappings(void)
{
    mdn_lock_release(&mdn_pages.mapping_lock);
}

/* For a count that only one thread writes at a time. */
static inline void mdn_pages_count(size_t *count, size_t more, size_t less)
{
    mdn_assert(*count + more >= less);
    mdn_store(count, *count + more - less);
}

#endif
