/* Getting pages from the kernel. The heap grows upwards into addresses that it has not reserved, so
   it may find them taken. Static functions here run under the mapping lock. */
#include <string.h>

#include "heap/heap.h"
#include "heap/huge.h"
#include "heap/pages.h"
#include "heap/residency.h"
#include "heap/slabs.h"
#include "os/host.h"
#include "os/memory.h"

static size_t used_bytes(void)
{
    return mdn_load(&mdn_pages.used) << MDN_PAGE_SHIFT;
}

/* Pages that are in no extent. They join one if they can be mapped. */
static enum mdn_map_result map_pages(size_t first, size_t pages)
{
    enum mdn_map_result result = mdn_os_map_at(mdn_page_address(first), pages << MDN_PAGE_SHIFT);
    if (result != MDN_MAPPED)
        return result;
    if (mdn_pages.executable)
        mdn_os_allow_execution(mdn_page_address(first), pages << MDN_PAGE_SHIFT);
    mdn_pages_count(&mdn_pages.mapped, pages, 0);
    mdn_pages_lock();
    mdn_store(&mdn_pages.end, mdn_max(mdn_pages.end, first + pages));
    mdn_extents_add(first, pages, 0);
    mdn_pages_unlock();
    return result;
}

static enum mdn_map_result extend_to(size_t end)
{
    end = mdn_align_up(end, MDN_MAPPING_PAGES);
    return mdn_layout_cover(end << MDN_PAGE_SHIFT) ? map_pages(mdn_pages.end, end - mdn_pages.end)
                                                   : MDN_MAP_NO_MEMORY;
}

/* Makes the heap reach a page, and a little further if it may. */
static enum mdn_map_result grow_to(size_t end)
{
    if (end > MDN_PAGES_IN(mdn_map.most_bytes))
        return MDN_MAP_NO_MEMORY;
    size_t ahead =
        mdn_max(end, mdn_pages.end + mdn_min(mdn_pages.mapped / 32, MDN_PAGES_IN(MDN_GIB)));
    size_t step = mdn_max(mdn_huge_page_bytes(used_bytes()), MDN_CHUNK_BYTES);
    if (extend_to(mdn_page_number(mdn_align_up(mdn_page_address(ahead), step))) == MDN_MAPPED)
        return MDN_MAPPED;
    return extend_to(end);
}

/* The program has mapped something in our way, so the heap carries on beyond it. */
static bool skip_pages(size_t pages)
{
    if (!mdn_layout_cover((mdn_pages.end + pages) << MDN_PAGE_SHIFT))
        return false;
    mdn_pages_lock();
    mdn_store(&mdn_pages.end, mdn_pages.end + pages);
    mdn_pages_unlock();
    return true;
}

/* MAP_NORESERVE skips the kernel's overcommit check, so make it ourselves from 256 MiB. */
static bool passes_overcommit_check(size_t pages)
{
    return pages < MDN_PAGES_IN(256 * MDN_MIB) || (pages <= MDN_PAGES_IN(mdn_map.most_bytes) &&
                                                   mdn_os_would_commit(pages << MDN_PAGE_SHIFT));
}

/* With the page lock: withdraws the first unmapped run among these free pages, which are widened to
   multiples of `step`. Gives its length, or 0. */
static size_t withdraw_unmapped(size_t extent, size_t *first, size_t pages, size_t step)
{
    size_t end = mdn_align_up(*first + pages, step);
    *first = mdn_max(mdn_align_down(*first, step), extent);
    end = mdn_min(end, extent + mdn_extent_at(extent)->pages);
    size_t run = mdn_residency_next_run(first, end, mdn_residency_is_unmapped, true);
    if (run)
        mdn_pages_withdraw(extent, *first, run);
    return run;
}

/* Maps withdrawn pages again. If the program has mapped something there, they leave the heap. */
static enum mdn_map_result remap(size_t first, size_t pages)
{
    memset(mdn_residency() + first, MDN_PAGE_CLEAN, pages);
    enum mdn_map_result result = map_pages(first, pages);
    if (result != MDN_MAPPED)
        memset(mdn_residency() + first, MDN_PAGE_UNMAPPED, pages);
    if (result == MDN_MAP_NO_MEMORY) {
        mdn_pages_lock();
        mdn_pages_put_back(first, pages);
        mdn_pages_unlock();
    }
    return result;
}

static bool make_room(const struct mdn_fit *fit, size_t step)
{
    for (size_t skip = MDN_PAGES_IN(MDN_CHUNK_BYTES);;) {
        mdn_pages_lock();
        size_t place, extent = mdn_pages_find(fit, &place);
        size_t unmapped = extent ? withdraw_unmapped(extent, &place, fit->pages, step) : 0;
        mdn_pages_unlock();
        if (extent && !unmapped)
            return true;
        enum mdn_map_result result = extent ? remap(place, unmapped)
                                     : passes_overcommit_check(fit->pages)
                                         ? grow_to(place + fit->pages)
                                         : MDN_MAP_NO_MEMORY;
        if (result == MDN_MAP_NO_MEMORY)
            return false;
        if (result == MDN_MAP_OCCUPIED && !extent) {
            if (!skip_pages(skip))
                return false;
            skip *= 2;
        }
    }
}

bool mdn_pages_supply(const struct mdn_fit *fit)
{
    mdn_pages_lock_mappings();
    /* Whole chunks save calls, and can be huge pages. Near a limit, map only what is needed. */
    bool done = make_room(fit, MDN_PAGES_IN(MDN_CHUNK_BYTES)) ||
                make_room(fit, MDN_MAPPING_PAGES) ||
                (mdn_pages_unmap_free() && make_room(fit, MDN_MAPPING_PAGES));
    mdn_pages_unlock_mappings();
    return done;
}

bool mdn_pages_supply_at(size_t first, size_t pages)
{
    mdn_pages_lock_mappings();
    mdn_pages_lock();
    size_t free_pages = mdn_extent_pages_at(first), place = first;
    size_t unmapped =
        free_pages >= pages ? withdraw_unmapped(first, &place, pages, MDN_MAPPING_PAGES) : 0;
    mdn_pages_unlock();
    bool done = free_pages >= pages
                    ? !unmapped || remap(place, unmapped) == MDN_MAPPED
                    : first + free_pages == mdn_pages.end && passes_overcommit_check(pages) &&
                          grow_to(first + pages) == MDN_MAPPED;
    mdn_pages_unlock_mappings();
    return done;
}

void mdn_pages_prepare(const struct mdn_taken *taken, bool dense)
{
    struct mdn_range cold = mdn_pages_range(taken->first, taken->pages);
    while (mdn_residency_is_dirty(mdn_page_number(cold.start)))
        cold.start += MDN_PAGE_BYTES;
    mdn_pages_lock_mappings();
    mdn_huge_consider(cold, taken->room, dense, used_bytes());
    mdn_pages_unlock_mappings();
    /* Dirty pages that no request fits would otherwise pile up under a growing heap. */
    size_t most_bytes =
        mdn_max(used_bytes() / 2 + 32 * MDN_MIB, mdn_load(&mdn_settings.purge_keep_bytes));
    if (mdn_load(&mdn_pages.dirty) > MDN_PAGES_IN(most_bytes))
        mdn_pages_purge(0, taken->cold_pages);
    size_t limit_bytes = mdn_load(&mdn_pages.limit_bytes);
    if (limit_bytes) {
        struct mdn_heap_usage usage = mdn_heap_usage();
        mdn_pages_purge(
            0, MDN_PAGES_IN(mdn_excess(usage.backed_bytes + usage.dirty_bytes, limit_bytes)));
    }
}

/* glibc keeps its headers inside the pool, so a program that has touched the pool expects no more
   page faults. Our tables lie elsewhere, and must be touched too. */
void mdn_pages_prefault_tables(size_t first, size_t pages)
{
    enum { MOST_META_BYTES = 128 * MDN_MIB };
    for (size_t page = first; page < first + pages; page++)
        __atomic_fetch_or(&mdn_map.pages[page].owner, 0, __ATOMIC_RELAXED);
    size_t heap_bytes = used_bytes() + (mdn_load(&mdn_pages.dirty) << MDN_PAGE_SHIFT);
    mdn_slabs_prefault(mdn_min(heap_bytes / MDN_HEAP_BYTES_PER_META_BYTE, MOST_META_BYTES));
}

bool mdn_heap_start(void)
{
    mdn_pages_lock_mappings();
    bool started = mdn_layout_start();
    mdn_pages_unlock_mappings();
    return started;
}

void mdn_heap_look_ahead(size_t bytes)
{
    mdn_pages_lock_mappings();
    if (mdn_layout_start())
        mdn_layout_cover((mdn_pages.end << MDN_PAGE_SHIFT) + mdn_align_up(bytes, MDN_PAGE_BYTES));
    mdn_pages_unlock_mappings();
}

bool mdn_heap_allow_execution(void)
{
    mdn_heap_hold();
    bool done = mdn_pages.executable = true;
    size_t first = MDN_MAPPING_PAGES, run;
    for (; (run = mdn_residency_next_run(&first, mdn_pages.end, mdn_residency_is_unmapped, false));
         first += run)
        done &= mdn_os_allow_execution(mdn_page_address(first), run << MDN_PAGE_SHIFT);
    mdn_heap_release();
    return done;
}

void mdn_heap_allow_huge_pages(bool is_allowed)
{
    mdn_pages_lock_mappings();
    mdn_store(&mdn_settings.huge_pages, is_allowed);
    if (!is_allowed)
        mdn_huge_withdraw(mdn_heap_range());
    mdn_pages_unlock_mappings();
}

bool mdn_heap_allows_execution(void)
{
    return mdn_load(&mdn_pages.executable);
}

static bool find_unmapped(size_t extent, void *found)
{
    bool has_any =
        memchr(mdn_residency() + extent, MDN_PAGE_UNMAPPED, mdn_extent_at(extent)->pages);
    *(size_t *)found = has_any ? extent : 0;
    return !has_any;
}

static void remap_all(void)
{
    size_t first, pages;
    do {
        size_t extent = 0;
        mdn_pages_lock();
        mdn_extents_each(false, find_unmapped, &extent);
        first = extent;
        pages = extent ? withdraw_unmapped(extent, &first, mdn_extent_at(extent)->pages, 1) : 0;
        mdn_pages_unlock();
    } while (pages && remap(first, pages) != MDN_MAP_NO_MEMORY);
}

/* A filter is about to forbid mmap, and glibc's malloc could go on growing by brk. Address space
   costs nothing until it is touched. */
static void map_ahead(void)
{
    enum { HEAP_BYTES = 512 * MDN_MIB, META_BYTES = HEAP_BYTES / MDN_HEAP_BYTES_PER_META_BYTE };
    if (mdn_heap_is_interrupted())
        return;
    mdn_pages_lock_mappings();
    if (mdn_host_allows(MDN_CALL_mmap) && mdn_layout_start()) {
        remap_all();
        grow_to(mdn_pages.end + MDN_PAGES_IN(HEAP_BYTES));
        mdn_area_reach(&mdn_layout.meta, mdn_layout.meta.mapped_bytes + META_BYTES);
    }
    mdn_pages_unlock_mappings();
}

__attribute__((constructor(101))) static void join_host(void)
{
    static struct mdn_host_client client = {map_ahead, mdn_heap_note_altered, &mdn_map.claimed,
                                            NULL};
    mdn_host_add_client(&client);
}
