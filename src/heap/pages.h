/* The page heap: it hands out runs of pages, takes them back, grows, and returns memory to the
   kernel. state.h has the rules of its two locks. Private to this folder. */
#ifndef MDN_HEAP_PAGES_H
#define MDN_HEAP_PAGES_H

#include "heap/extents.h"
#include "heap/state.h"
#include "os/settings.h"

#define MDN_PAGES_IN(bytes) ((bytes) >> MDN_PAGE_SHIFT)

/* The largest page that a kernel may use. The heap grows and is unmapped in multiples of it. */
#define MDN_MAPPING_PAGES MDN_PAGES_IN(64 * MDN_KIB)

static inline struct mdn_range mdn_pages_range(size_t first, size_t pages)
{
    return (struct mdn_range){mdn_page_address(first), mdn_page_address(first + pages)};
}

/* pages.c, under the page lock. */

/* A run that has just been taken. */
struct mdn_taken {
    size_t first, pages, cold_pages;
    struct mdn_range room; /* the extent that it was cut from */
};

/* An extent with room for it, and the place in that. Otherwise 0, and the place that it would have
   if the heap grew. */
size_t mdn_pages_find(const struct mdn_fit *fit, size_t *place);

/* Takes pages from an extent. False if any is unmapped. */
bool mdn_pages_take(size_t extent, size_t place, size_t pages, struct mdn_taken *taken);

/* Their entries must have no tag. `clean`: the kernel has their memory already. */
void mdn_pages_give(size_t first, size_t pages, bool clean);

bool mdn_pages_are_within_limit(size_t more_bytes);

/* For the holder of both locks: takes free pages out of an extent, and puts them back with the
   residency that they have by then. */
void mdn_pages_withdraw(size_t extent, size_t first, size_t pages);
void mdn_pages_put_back(size_t first, size_t pages);

/* growth.c, with no lock held. */

/* Maps what is needed for a fit to be found, or for these very pages to be taken. False when memory
   runs out. Another thread may get there first, so the caller tries again in a loop. */
bool mdn_pages_supply(const struct mdn_fit *fit);
bool mdn_pages_supply_at(size_t first, size_t pages);

/* Before cold pages are used. `dense`: all of them will be touched. */
void mdn_pages_prepare(const struct mdn_taken *taken, bool dense);

/* release.c, with no lock held unless noted. */

/* Returns the memory of pages that were freed at least this many ticks ago, stopping once it has
   done most_pages. Counts them. */
size_t mdn_pages_purge(unsigned least_age, size_t most_pages);

/* With the mapping lock: returns the address space of long free extents too. False if there was
   none. */
bool mdn_pages_unmap_free(void);

/* altered.c, with no lock held unless noted. */

/* With any lock: whether any of them was. */
bool mdn_pages_are_altered(size_t first, size_t pages);

/* Maps them afresh, before they are given back. True if they are all clean now. */
bool mdn_pages_renew(size_t first, size_t pages);

/* Pools, in growth.c. */

/* Whether the program has told malloc never to give memory back. Real-time programs do, then touch
   and free a pool, and count on having no page fault afterwards. */
static inline bool mdn_pages_are_pooled(void)
{
    return !mdn_load(&mdn_settings.malloc_mmap_max) &&
           mdn_load(&mdn_settings.purge_keep_bytes) >= INT32_MAX;
}

/* With no lock, before pages go back to a pool: makes resident the tables that their next users
 * need. */
void mdn_pages_prefault_tables(size_t first, size_t pages);

#endif
