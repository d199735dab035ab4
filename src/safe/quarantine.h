/* A malloc that outlives dangling pointers.

   free clears a block and marks its cell as quarantined, and does no more: the cell goes on no
   list. From time to time (pace.h) a *scan* stops the program and reads all the memory in which it
   may keep a pointer (scan.c). A quarantined cell that some word points into is *dangling*, and
   stays (sift.h). The others go back to malloc (sweep.h). If the scan cannot be made in full, all
   of them stay.

   Unlike a collector, a scan follows no pointers from one live block to the next. It reads them
   all, in address order, which is several times as fast. It also needs no pointer to a live block,
   so a program that hides its pointers loses only the protection for those. And as freed blocks
   are cleared, a pointer to one node of a freed list holds only that node.

       LIVE --free--> QUARANTINED --sweep--> FREE
                        |     ^
                       sift  sweep
                        v     |
                        DANGLING */
#ifndef MDN_SAFE_QUARANTINE_H
#define MDN_SAFE_QUARANTINE_H

#include "malloc/malloc.h"
#include "malloc/quarantine.h"

/* Scans, if it is time to. Call it with no lock held. It leaves errno alone. */
void mdn_quarantine_poll(void);

/* glibc 2.32 and later have it. */
extern char __libc_single_threaded __attribute__((weak));

/* With threads the change is atomic, so that one of two racing frees fails. */
MDN_FAST bool mdn_quarantine_claim(uint8_t *state, uint8_t before)
{
    if (&__libc_single_threaded && __libc_single_threaded) {
        if (mdn_unlikely(mdn_load(state) != before))
            return false;
        mdn_store(state, MDN_CELL_QUARANTINED);
        return true;
    }
    return __atomic_compare_exchange_n(state, &before, MDN_CELL_QUARANTINED, false,
                                       __ATOMIC_RELAXED, __ATOMIC_RELAXED);
}

/* Follows the last use of a quarantined block. Until here its address stays in a register or on the
   stack, so a scan that stops this thread does not let the block go. */
MDN_FAST void mdn_quarantine_held_until_here(const void *block)
{
    __asm__ volatile("" : : "r"(block) : "memory");
}

/* Small cells get overlapping stores from both ends, with no branch on their size. */
MDN_FAST void mdn_quarantine_clear(char *cell, size_t bytes)
{
    enum { STEP = MDN_GRANULE_BYTES, HALF = 4 * STEP };
    size_t last = bytes - STEP;
    if (mdn_likely(bytes <= 2 * (size_t)HALF)) {
#pragma GCC unroll 4
        for (size_t offset = 0; offset < HALF; offset += STEP) {
            size_t within = mdn_min(offset, last);
            mdn_keep(within);
            memset(cell + within, 0, STEP);
            memset(cell + last - within, 0, STEP);
        }
    } else {
        memset(cell, 0, bytes);
    }
    mdn_quarantine_held_until_here(cell);
}

/* A cell of this size may have a page to itself, which the program may have protected. */
enum { MDN_QUARANTINE_FAST_BYTES = 4096 };

/* False if mdn_free_checked must do it. */
MDN_FAST bool mdn_quarantine_try(void *block)
{
    struct mdn_quarantine_tally *tally = mdn_thread_cache->quarantined;
    const struct mdn_page *page = mdn_malloc_page(block);
    if (mdn_unlikely(!page || !tally || page->tag != MDN_TAG_MALLOC))
        return false;
    size_t bytes = page->cell_bytes, *count = &tally->bytes[page->size_class];
    struct mdn_place place = mdn_page_place(page, (uintptr_t)block);
    if (mdn_unlikely(!place.is_start || bytes >= MDN_QUARANTINE_FAST_BYTES ||
                     bytes > tally->bytes_until_poll ||
                     !mdn_quarantine_claim(page->states + place.index, MDN_CELL_LIVE)))
        return false;
    tally->bytes_until_poll -= bytes;
    mdn_store(count, *count + bytes);
    mdn_quarantine_clear(block, bytes);
    return true;
}

#endif
