#include "heap/pages.h"

#include <string.h>

#include "heap/huge.h"
#include "heap/meta.h"
#include "heap/residency.h"
#include "os/host.h"
#include "os/memory.h"
#include "os/settings.h"

#define PAGES_IN(bytes) ((bytes) >> MDN_PAGE_SHIFT)

/* Unmapping shorter runs would cost the process too many mappings. */
#define LEAST_UNMAP_BYTES MDN_MIB

/* The largest page that a kernel may use. The heap grows and is unmapped in multiples of it. */
#define MAPPING_PAGES PAGES_IN(64 * MDN_KIB)

struct mdn_pages mdn_pages;

static struct mdn_range range_of(size_t first, size_t pages)
{
    return (struct mdn_range){mdn_page_address(first), mdn_page_address(first + pages)};
}

static void add_to(size_t *counter, size_t more, size_t less)
{
    mdn_store(counter, *counter + more - less);
}

static enum mdn_map_result map_pages(size_t first, size_t pages)
{
    enum mdn_map_result result = mdn_os_map_at(mdn_page_address(first), pages << MDN_PAGE_SHIFT);
    if (result != MDN_MAPPED)
        return result;
    add_to(&mdn_pages.mapped, pages, 0);
    if (mdn_pages.executable)
        mdn_os_allow_execution(mdn_page_address(first), pages << MDN_PAGE_SHIFT);
    return result;
}

static enum mdn_map_result extend_to(size_t end)
{
    size_t first = mdn_pages.end;
    end = mdn_align_up(end, MAPPING_PAGES);
    if (!mdn_layout_cover(end << MDN_PAGE_SHIFT))
        return MDN_MAP_NO_MEMORY;
    enum mdn_map_result result = map_pages(first, end - first);
    if (result == MDN_MAPPED) {
        mdn_pages.end = end;
        mdn_extents_add(first, end - first, 0);
    }
    return result;
}

/* Makes the heap reach a page, and a little further if it may. */
static enum mdn_map_result grow_to(size_t end)
{
    if (end > PAGES_IN(mdn_map.most_bytes))
        return MDN_MAP_NO_MEMORY;
    size_t ahead = mdn_max(end, mdn_pages.end + mdn_min(mdn_pages.mapped / 32, PAGES_IN(MDN_GIB)));
    size_t step = mdn_max(mdn_huge_page_bytes(mdn_pages.used << MDN_PAGE_SHIFT), MDN_CHUNK_BYTES);
    if (extend_to(mdn_page_number(mdn_align_up(mdn_page_address(ahead), step))) == MDN_MAPPED)
        return MDN_MAPPED;
    return extend_to(end);
}

/* Gives the free extent at the end of the heap, now long enough; or 0. */
static size_t grow_for(const struct mdn_fit *fit, size_t *place)
{
    for (size_t leap = PAGES_IN(MDN_CHUNK_BYTES);; leap *= 2) {
        size_t end = mdn_pages.end;
        size_t last = end - (PAGES_IN(mdn_map.bytes) >= end ? mdn_extent_pages_at(end - 1) : 0);
        *place = mdn_fit_place(fit, last);
        enum mdn_map_result result =
            *place + fit->pages <= end ? MDN_MAPPED : grow_to(*place + fit->pages);
        if (result != MDN_MAP_OCCUPIED)
            return result == MDN_MAPPED ? last : 0;
        /* Something was mapped in our way on purpose. Carry on beyond it. */
        if (!mdn_layout_cover((end + leap) << MDN_PAGE_SHIFT))
            return 0;
        mdn_pages.end += leap;
    }
}

static bool is_unmapped(uint8_t residency, unsigned wanted)
{
    return (residency == MDN_PAGE_UNMAPPED) == wanted;
}

/* Maps again what was unmapped under these free pages. */
static enum mdn_map_result restore(size_t first, size_t pages)
{
    if (!memchr(mdn_residency() + first, MDN_PAGE_UNMAPPED, pages))
        return MDN_MAPPED;
    size_t end = mdn_align_up(first + pages, MAPPING_PAGES), run;
    first = mdn_align_down(first, MAPPING_PAGES);
    while ((run = mdn_residency_next_run(&first, end, is_unmapped, true))) {
        enum mdn_map_result result = map_pages(first, run);
        if (result != MDN_MAPPED)
            return result;
        memset(mdn_residency() + first, MDN_PAGE_CLEAN, run);
    }
    return MDN_MAPPED;
}

/* Dirty pages that no request fits would otherwise pile up under a growing heap. */
static void make_up_for_growth(size_t cold_pages)
{
    size_t kept_pages = PAGES_IN(mdn_load(&mdn_settings.purge_keep_bytes));
    if (mdn_pages.dirty > mdn_max(mdn_pages.used / 2 + PAGES_IN(32 * MDN_MIB), kept_pages))
        mdn_pages_purge(0, cold_pages);
}

static enum mdn_map_result occupy(size_t extent, size_t place, size_t pages, bool dense)
{
    struct mdn_range room = range_of(extent, mdn_extent_at(extent)->pages);
    size_t dirty = mdn_residency_count_dirty(place, pages);
    enum mdn_map_result result = dirty == pages ? MDN_MAPPED : restore(place, pages);
    if (result == MDN_MAP_NO_MEMORY)
        return result;
    /* Pages where someone else has moved in are cut out too, for good. */
    mdn_extents_cut(extent, place, pages);
    add_to(&mdn_pages.dirty, 0, dirty);
    if (result == MDN_MAP_OCCUPIED)
        return result;
    add_to(&mdn_pages.used, pages, 0);
    mdn_store(&mdn_pages.peak_used, mdn_max(mdn_pages.peak_used, mdn_pages.used));
    if (dirty < pages) {
        struct mdn_range cold = range_of(place, pages);
        while (mdn_residency_is_dirty(mdn_page_number(cold.start)))
            cold.start += MDN_PAGE_BYTES;
        mdn_huge_consider(cold, room, dense, mdn_pages.used << MDN_PAGE_SHIFT);
        add_to(&mdn_pages.cold_taken, pages - dirty, 0);
        make_up_for_growth(pages - dirty);
    }
    return MDN_MAPPED;
}

/* MAP_NORESERVE skips the kernel's overcommit check, so make it ourselves from 256 MiB. */
static bool passes_overcommit_check(size_t pages)
{
    return pages < PAGES_IN(256 * MDN_MIB) ||
           (pages <= PAGES_IN(mdn_map.most_bytes) && mdn_os_would_commit(pages << MDN_PAGE_SHIFT));
}

static size_t try_take(const struct mdn_fit *fit, bool dense)
{
    for (;;) {
        size_t place, extent = mdn_extents_find(fit, &place);
        if (!extent && passes_overcommit_check(fit->pages))
            extent = grow_for(fit, &place);
        enum mdn_map_result result =
            extent ? occupy(extent, place, fit->pages, dense) : MDN_MAP_NO_MEMORY;
        if (result != MDN_MAP_OCCUPIED)
            return result == MDN_MAPPED ? place : 0;
    }
}

void mdn_pages_note_altered(struct mdn_range range)
{
    size_t heap_bytes = mdn_load_acquire(&mdn_map.bytes);
    uintptr_t start = mdn_max(range.start, mdn_map.base);
    uintptr_t end = mdn_min(range.end, mdn_map.base + heap_bytes);
    for (uintptr_t page = mdn_align_down(start, MDN_PAGE_BYTES); start < end && page < end;
         page += MDN_PAGE_BYTES) {
        mdn_store(&mdn_page_at(page)->altered, true);
        mdn_store(&mdn_pages.has_altered, true);
    }
}

/* glibc's malloc could go on growing by brk. Address space costs nothing until it is touched. */
static void map_ahead(void)
{
    enum { HEAP_BYTES = 512 * MDN_MIB };
    if (mdn_lock_is_mine(&mdn_pages.lock))
        return;
    mdn_lock_acquire(&mdn_pages.lock);
    if (mdn_host_allows(MDN_CALL_mmap) && mdn_layout_start()) {
        mdn_pages.end = mdn_max(mdn_pages.end, MAPPING_PAGES);
        grow_to(mdn_pages.end + PAGES_IN(HEAP_BYTES));
        mdn_area_reach(&mdn_layout.meta,
                       mdn_layout.meta.mapped_bytes + HEAP_BYTES / MDN_HEAP_BYTES_PER_META_BYTE);
    }
    mdn_lock_release(&mdn_pages.lock);
}

__attribute__((constructor(101))) static void join_host(void)
{
    static struct mdn_host_client client = {map_ahead, mdn_pages_note_altered, NULL};
    mdn_host_add_client(&client);
}

size_t mdn_pages_take(const struct mdn_fit *fit, bool dense)
{
    if (!mdn_layout_start() || fit->pages > PAGES_IN(mdn_map.most_bytes) ||
        fit->alignment > mdn_map.most_bytes)
        return 0;
    /* Our own globals point at the base, which must not keep a block alive. */
    mdn_pages.end = mdn_max(mdn_pages.end, MAPPING_PAGES);
    size_t first = try_take(fit, dense);
    return first || !mdn_pages_unmap_free() ? first : try_take(fit, dense);
}

bool mdn_pages_take_at(size_t first, size_t pages, bool dense)
{
    size_t free_pages = mdn_extent_pages_at(first);
    if (free_pages < pages &&
        (first + free_pages != mdn_pages.end || !passes_overcommit_check(pages) ||
         grow_to(first + pages) != MDN_MAPPED))
        return false;
    return occupy(first, first, pages, dense) == MDN_MAPPED;
}

static bool take_altered(size_t first, size_t pages)
{
    bool any = false;
    for (struct mdn_page *page = &mdn_map.pages[first]; pages--; page++)
        if (mdn_load(&page->altered))
            any |= __atomic_exchange_n(&page->altered, false, __ATOMIC_RELAXED);
    return any;
}

/* False if the pages keep their contents. The kernel's pages may be larger than ours, and then
   what it could change for this block alone lies inside. */
static bool renew(struct mdn_range range)
{
    uintptr_t start = mdn_align_up(range.start, mdn_os_page_bytes());
    uintptr_t end = mdn_align_down(range.end, mdn_os_page_bytes());
    if (start >= end)
        return false;
    mdn_huge_withdraw(range);
    bool is_renewed = mdn_os_renew(start, end - start);
    if (mdn_pages.executable)
        mdn_os_allow_execution(start, end - start);
    else if (!is_renewed)
        mdn_os_forbid_access(start, end - start, false);
    return is_renewed && start == range.start && end == range.end;
}

void mdn_pages_restore(struct mdn_range range)
{
    bool any = false;
    for (size_t page = mdn_page_number(range.start); page <= mdn_page_number(range.end - 1); page++)
        any |= mdn_load(&mdn_map.pages[page].altered);
    if (!any)
        return;
    mdn_lock_acquire(&mdn_pages.lock);
    renew(range);
    mdn_lock_release(&mdn_pages.lock);
}

bool mdn_pages_are_pooled(void)
{
    return !mdn_load(&mdn_settings.malloc_mmap_max) &&
           mdn_load(&mdn_settings.purge_keep_bytes) >= INT32_MAX;
}

/* glibc's bookkeeping would lie in the pool itself, so ours must be as ready as that is. */
static void prefault_bookkeeping(size_t first, size_t pages)
{
    enum { MOST_META_BYTES = 128 * MDN_MIB };
    for (size_t page = first; page < first + pages; page++)
        mdn_store(&mdn_map.pages[page].owner, 0);
    size_t heap_bytes = (mdn_pages.used + mdn_pages.dirty) << MDN_PAGE_SHIFT;
    mdn_meta_prefault(mdn_min(heap_bytes / MDN_HEAP_BYTES_PER_META_BYTE, MOST_META_BYTES));
}

void mdn_pages_give(size_t first, size_t pages, bool clean)
{
    if (mdn_unlikely(mdn_load(&mdn_pages.has_altered)) && take_altered(first, pages))
        clean |= renew(range_of(first, pages));
    if (mdn_unlikely(mdn_pages_are_pooled()))
        prefault_bookkeeping(first, pages);
    memset(mdn_residency() + first,
           clean ? MDN_PAGE_CLEAN : MDN_PAGE_DIRTY | (mdn_pages.tick & MDN_TICK_MASK), pages);
    add_to(&mdn_pages.used, 0, pages);
    add_to(&mdn_pages.dirty, clean ? 0 : pages, 0);
    mdn_extents_add(first, pages, clean ? 0 : pages);
}

struct purge {
    unsigned least_age;
    size_t pages_left;
};

static bool is_old(uint8_t residency, unsigned least_age)
{
    return (residency & MDN_PAGE_DIRTY) &&
           ((unsigned)(mdn_pages.tick - residency) & MDN_TICK_MASK) >= least_age;
}

static bool unmap_run(size_t first, size_t pages)
{
    mdn_huge_withdraw(range_of(first, pages));
    if (!mdn_host_allows(MDN_CALL_mmap) ||
        !mdn_os_unmap(mdn_page_address(first), pages << MDN_PAGE_SHIFT))
        return false;
    memset(mdn_residency() + first, MDN_PAGE_UNMAPPED, pages);
    add_to(&mdn_pages.mapped, 0, pages);
    return true;
}

static void discard_run(size_t first, size_t pages)
{
    mdn_os_discard(mdn_page_address(first), pages << MDN_PAGE_SHIFT);
    memset(mdn_residency() + first, MDN_PAGE_CLEAN, pages);
}

/* Locked pages cannot be purged, and a filter may forbid it. They are unmapped instead, as glibc's
   would be, and mlockall brings them in as they are mapped again. */
static void purge_run(size_t first, size_t pages)
{
    size_t start = mdn_align_up(first, MAPPING_PAGES);
    size_t end = mdn_align_down(first + pages, MAPPING_PAGES);
    mdn_huge_withdraw(range_of(first, pages));
    if (mdn_os_page_bytes() <= MDN_PAGE_BYTES &&
        mdn_os_purge(mdn_page_address(first), pages << MDN_PAGE_SHIFT)) {
        memset(mdn_residency() + first, MDN_PAGE_CLEAN, pages);
    } else if (start + PAGES_IN(LEAST_UNMAP_BYTES) <= end &&
               !mdn_os_purge(mdn_page_address(start), MAPPING_PAGES << MDN_PAGE_SHIFT) &&
               unmap_run(start, end - start)) {
        discard_run(first, start - first);
        discard_run(end, first + pages - end);
    } else {
        discard_run(first, pages);
    }
}

static bool purge_extent(size_t extent, void *data)
{
    struct purge *purge = data;
    size_t first = extent, end = extent + mdn_extent_at(extent)->pages, purged = 0, run;
    while (purged < purge->pages_left &&
           (run = mdn_residency_next_run(&first, end, is_old, purge->least_age))) {
        /* Finish the huge page, which is cheaper than splitting it. */
        size_t enough = first + mdn_min(run, purge->pages_left - purged);
        run = mdn_min(run, mdn_align_up(enough, PAGES_IN(MDN_CHUNK_BYTES)) - first);
        purge_run(first, run);
        purged += run;
    }
    mdn_extents_recount(extent, mdn_extent_at(extent)->dirty_pages - purged);
    add_to(&mdn_pages.dirty, 0, purged);
    purge->pages_left = mdn_excess(purge->pages_left, purged);
    return purge->pages_left > 0;
}

size_t mdn_pages_purge(unsigned least_age, size_t most_pages)
{
    size_t before = mdn_pages.dirty;
    /* With no way to give them back, zeroing them would only bring in those never touched. */
    if (mdn_host_allows(MDN_CALL_madvise_dontneed) || mdn_host_allows(MDN_CALL_munmap))
        mdn_extents_each(true, purge_extent, &(struct purge){least_age, most_pages});
    return before - mdn_pages.dirty;
}

static bool unmap_extent(size_t extent, void *data)
{
    size_t least_pages = *(size_t *)data, pages = mdn_extent_at(extent)->pages, dirty = 0, run;
    size_t first = mdn_align_up(extent, MAPPING_PAGES);
    size_t end = mdn_align_down(extent + pages, MAPPING_PAGES);
    while (pages >= least_pages &&
           (run = mdn_residency_next_run(&first, end, is_unmapped, false))) {
        size_t dirty_in_run = mdn_residency_count_dirty(first, run);
        if (!unmap_run(first, run))
            break;
        dirty += dirty_in_run;
    }
    mdn_extents_recount(extent, mdn_extent_at(extent)->dirty_pages - dirty);
    add_to(&mdn_pages.dirty, 0, dirty);
    return true;
}

bool mdn_pages_unmap_free(void)
{
    enum { MOST_HOLES = 512 };
    size_t before = mdn_pages.mapped;
    size_t least_pages = mdn_max(PAGES_IN(LEAST_UNMAP_BYTES), mdn_pages.end / MOST_HOLES);
    mdn_extents_each(false, unmap_extent, &least_pages);
    return mdn_pages.mapped < before;
}

bool mdn_pages_allow_execution(void)
{
    bool done = mdn_pages.executable = true;
    size_t first = MAPPING_PAGES, run;
    for (; (run = mdn_residency_next_run(&first, mdn_pages.end, is_unmapped, false)); first += run)
        done &= mdn_os_allow_execution(mdn_page_address(first), run << MDN_PAGE_SHIFT);
    return done;
}
