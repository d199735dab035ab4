/* Giving free pages to the kernel: their memory, or their addresses too. purge.c decides when.

   Runs of pages are chosen and withdrawn in batches under the page lock, handed over with only the
   mapping lock held, and then put back. */
#include <string.h>

#include "heap/huge.h"
#include "heap/pages.h"
#include "heap/residency.h"
#include "os/host.h"
#include "os/memory.h"

/* Unmapping shorter runs would cost the process too many mappings. */
#define LEAST_UNMAP_PAGES MDN_PAGES_IN(MDN_MIB)

/* Under the mapping lock. Too large for a small thread's stack. */
static struct {
    size_t count;
    struct run {
        uint32_t extent, first, pages;
    } runs[256];
} batch;

/* False if the batch is now full. */
static bool add_run(size_t extent, size_t first, size_t pages)
{
    /* By the time that it is withdrawn, the extent will begin after its last run. */
    const struct run *last = batch.count ? &batch.runs[batch.count - 1] : NULL;
    if (last && last->first >= extent && last->first < first)
        extent = last->first + last->pages;
    batch.runs[batch.count++] = (struct run){(uint32_t)extent, (uint32_t)first, (uint32_t)pages};
    return batch.count < MDN_COUNT(batch.runs);
}

/* `choose` adds runs to the batch, each extent's in ascending order. Counts them. */
static size_t release_batch(bool dirty_only, bool (*choose)(size_t extent, void *data), void *data,
                            void (*release)(size_t first, size_t pages))
{
    mdn_assert_held(&mdn_pages.mapping_lock);
    const struct run *run;
    batch.count = 0;
    mdn_pages_lock();
    mdn_extents_each(dirty_only, choose, data);
    for (run = batch.runs; run < batch.runs + batch.count; run++)
        mdn_pages_withdraw(run->extent, run->first, run->pages);
    mdn_pages_unlock();

    for (run = batch.runs; run < batch.runs + batch.count; run++) {
        mdn_huge_withdraw(mdn_pages_range(run->first, run->pages));
        release(run->first, run->pages);
    }

    mdn_pages_lock();
    for (run = batch.runs; run < batch.runs + batch.count; run++)
        mdn_pages_put_back(run->first, run->pages);
    mdn_pages_unlock();
    return batch.count;
}

static void unmap_run(size_t first, size_t pages)
{
    if (!mdn_host_allows(MDN_CALL_mmap) ||
        !mdn_os_unmap(mdn_page_address(first), pages << MDN_PAGE_SHIFT))
        return;
    memset(mdn_residency() + first, MDN_PAGE_UNMAPPED, pages);
    mdn_pages_count(&mdn_pages.mapped, 0, pages);
}

/* Locked pages cannot be purged, and a filter may forbid it. They are unmapped instead, as glibc's
   would be, and mlockall brings them in as they are mapped again. What is left is zeroed. */
static void purge_run(size_t first, size_t pages)
{
    size_t start = mdn_align_up(first, MDN_MAPPING_PAGES), end = first + pages, run;
    size_t inner_pages = mdn_excess(mdn_align_down(end, MDN_MAPPING_PAGES), start);
    if (mdn_os_page_bytes() <= MDN_PAGE_BYTES &&
        mdn_os_purge(mdn_page_address(first), pages << MDN_PAGE_SHIFT)) {
        memset(mdn_residency() + first, MDN_PAGE_CLEAN, pages);
        return;
    }
    if (inner_pages >= LEAST_UNMAP_PAGES &&
        !mdn_os_purge(mdn_page_address(start), MDN_MAPPING_PAGES << MDN_PAGE_SHIFT))
        unmap_run(start, inner_pages);
    for (; (run = mdn_residency_next_run(&first, end, mdn_residency_is_unmapped, false));
         first += run) {
        mdn_os_discard(mdn_page_address(first), run << MDN_PAGE_SHIFT);
        memset(mdn_residency() + first, MDN_PAGE_CLEAN, run);
    }
}

struct purge {
    unsigned least_age;
    size_t most_pages, pages;
};

static bool is_old(uint8_t residency, unsigned least_age)
{
    return (residency & MDN_PAGE_DIRTY) &&
           ((unsigned)(mdn_pages.tick - residency) & MDN_TICK_MASK) >= least_age;
}

static bool choose_old(size_t extent, void *data)
{
    struct purge *purge = data;
    size_t first = extent, end = extent + mdn_extent_at(extent)->pages, run;
    for (; (run = mdn_residency_next_run(&first, end, is_old, purge->least_age)); first += run) {
        /* Finish the huge page, which is cheaper than splitting it. */
        size_t enough = first + mdn_min(run, purge->most_pages - purge->pages);
        run = mdn_min(run, mdn_align_up(enough, MDN_PAGES_IN(MDN_CHUNK_BYTES)) - first);
        purge->pages += run;
        if (!add_run(extent, first, run) || purge->pages >= purge->most_pages)
            return false;
    }
    return true;
}

size_t mdn_pages_purge(unsigned least_age, size_t most_pages)
{
    struct purge purge = {least_age, most_pages, 0};
    /* With no way to give them back, zeroing them would only bring in those never touched. */
    bool may_go_on = mdn_host_allows(MDN_CALL_madvise_dontneed) || mdn_host_allows(MDN_CALL_munmap);
    while (may_go_on && purge.pages < most_pages) {
        mdn_pages_lock_mappings();
        may_go_on = release_batch(true, choose_old, &purge, purge_run) == MDN_COUNT(batch.runs);
        mdn_pages_unlock_mappings();
    }
    return purge.pages;
}

static bool choose_long(size_t extent, void *unused)
{
    (void)unused;
    enum { MOST_HOLES = 512 };
    size_t pages = mdn_extent_at(extent)->pages, run;
    if (pages < mdn_max(LEAST_UNMAP_PAGES, mdn_pages.end / MOST_HOLES))
        return true;
    size_t first = mdn_align_up(extent, MDN_MAPPING_PAGES);
    size_t end = mdn_align_down(extent + pages, MDN_MAPPING_PAGES);
    for (; (run = mdn_residency_next_run(&first, end, mdn_residency_is_unmapped, false));
         first += run)
        if (!add_run(extent, first, run))
            return false;
    return true;
}

bool mdn_pages_unmap_free(void)
{
    size_t at_first = mdn_pages.mapped, before;
    do
        before = mdn_pages.mapped;
    while (release_batch(false, choose_long, NULL, unmap_run) && mdn_pages.mapped < before);
    return mdn_pages.mapped < at_first;
}
