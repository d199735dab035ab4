/* The page heap's bookkeeping. Nothing here calls the kernel. */
#include "heap/pages.h"

#include <string.h>

#include "heap/heap.h"
#include "heap/residency.h"

/* The first pages are never used: our own globals point at the base, which must not keep a block
   alive. */
struct mdn_pages mdn_pages = {.end = MDN_MAPPING_PAGES};

static size_t backed_bytes(void)
{
    return mdn_excess(mdn_load(&mdn_pages.used) << MDN_PAGE_SHIFT,
                      mdn_load(&mdn_pages.hollow_bytes));
}

static void raise_peak(size_t bytes)
{
    size_t peak = mdn_load(&mdn_pages.peak_bytes);
    while (peak < bytes && !__atomic_compare_exchange_n(&mdn_pages.peak_bytes, &peak, bytes, true,
                                                        __ATOMIC_RELAXED, __ATOMIC_RELAXED))
        continue;
}

size_t mdn_pages_find(const struct mdn_fit *fit, size_t *place)
{
    mdn_assert_held(&mdn_pages.lock);
    size_t extent = mdn_extents_find(fit, place), end = mdn_pages.end;
    if (extent)
        return extent;
    /* That search looks at only a few extents of each bin. Try the last extent too, or a caller
       that has just grown the heap might not find the new pages, and grow it for ever. */
    extent =
        end - (MDN_PAGES_IN(mdn_load(&mdn_map.bytes)) >= end ? mdn_extent_pages_at(end - 1) : 0);
    *place = mdn_fit_place(fit, extent);
    return *place + fit->pages <= end ? extent : 0;
}

bool mdn_pages_take(size_t extent, size_t place, size_t pages, struct mdn_taken *taken)
{
    mdn_assert_held(&mdn_pages.lock);
    size_t dirty = mdn_extent_count_dirty(mdn_extent_at(extent), place, pages);
    if (dirty < pages && memchr(mdn_residency() + place, MDN_PAGE_UNMAPPED, pages))
        return false;
    *taken = (struct mdn_taken){place, pages, pages - dirty,
                                mdn_pages_range(extent, mdn_extent_at(extent)->pages)};
    mdn_extents_cut(extent, place, pages);
    mdn_pages_count(&mdn_pages.dirty, 0, dirty);
    mdn_pages_count(&mdn_pages.used, pages, 0);
    mdn_pages_count(&mdn_pages.cold_taken, pages - dirty, 0);
    raise_peak(backed_bytes());
    return true;
}

void mdn_pages_give(size_t first, size_t pages, bool clean)
{
    mdn_assert_held(&mdn_pages.lock);
    memset(mdn_residency() + first,
           clean ? MDN_PAGE_CLEAN : MDN_PAGE_DIRTY | (mdn_pages.tick & MDN_TICK_MASK), pages);
    mdn_pages_count(&mdn_pages.used, 0, pages);
    mdn_pages_count(&mdn_pages.dirty, clean ? 0 : pages, 0);
    mdn_extents_add(first, pages, clean ? 0 : pages);
}

void mdn_pages_withdraw(size_t extent, size_t first, size_t pages)
{
    mdn_heap_assert_held();
    mdn_pages_count(&mdn_pages.dirty, 0, mdn_residency_count_dirty(first, pages));
    mdn_extents_cut(extent, first, pages);
}

void mdn_pages_put_back(size_t first, size_t pages)
{
    mdn_heap_assert_held();
    size_t dirty = mdn_residency_count_dirty(first, pages);
    mdn_pages_count(&mdn_pages.dirty, dirty, 0);
    mdn_extents_add(first, pages, dirty);
}

struct mdn_heap_usage mdn_heap_usage(void)
{
    size_t used_bytes = mdn_load(&mdn_pages.used) << MDN_PAGE_SHIFT;
    size_t dirty_bytes = mdn_load(&mdn_pages.dirty) << MDN_PAGE_SHIFT;
    return (struct mdn_heap_usage){
        .used_bytes = used_bytes,
        .dirty_bytes = dirty_bytes,
        .held_bytes = used_bytes + dirty_bytes,
        .mapped_bytes = mdn_load(&mdn_pages.mapped) << MDN_PAGE_SHIFT,
        .backed_bytes = backed_bytes(),
        .peak_used_bytes = mdn_load(&mdn_pages.peak_bytes),
    };
}

void mdn_heap_set_limit(size_t bytes)
{
    mdn_store(&mdn_pages.limit_bytes, bytes);
}

bool mdn_heap_has_limit(void)
{
    return mdn_load(&mdn_pages.limit_bytes);
}

bool mdn_pages_are_within_limit(size_t more_bytes)
{
    size_t limit_bytes = mdn_load(&mdn_pages.limit_bytes);
    return !limit_bytes || more_bytes <= mdn_excess(limit_bytes, backed_bytes());
}

void mdn_heap_note_hollow(ptrdiff_t bytes)
{
    __atomic_add_fetch(&mdn_pages.hollow_bytes, (size_t)bytes, __ATOMIC_RELAXED);
}

bool mdn_heap_admits(size_t bytes)
{
    if (!mdn_pages_are_within_limit(bytes))
        return false;
    raise_peak(backed_bytes() + bytes);
    return true;
}

bool mdn_heap_is_contended(void)
{
    return mdn_load(&mdn_pages.lock.word);
}

struct mdn_range mdn_heap_range(void)
{
    size_t end = mdn_min(mdn_load(&mdn_pages.end), MDN_PAGES_IN(mdn_load_acquire(&mdn_map.bytes)));
    return mdn_pages_range(0, end);
}

void mdn_heap_hold(void)
{
    mdn_pages_lock_mappings();
    mdn_pages_lock();
    if (mdn_pages.holds++)
        return;
    mdn_lock_make_reentrant(&mdn_pages.mapping_lock);
    mdn_lock_make_reentrant(&mdn_pages.lock);
}

void mdn_heap_release(void)
{
    mdn_assert(mdn_heap_is_held() && mdn_pages.holds);
    if (--mdn_pages.holds)
        return;
    mdn_lock_release_reentrant(&mdn_pages.lock);
    mdn_lock_release_reentrant(&mdn_pages.mapping_lock);
}

void mdn_heap_wake_waiters(void)
{
    mdn_lock_wake(&mdn_pages.mapping_lock);
    mdn_lock_wake(&mdn_pages.lock);
}

bool mdn_heap_is_held(void)
{
    return mdn_lock_is_mine(&mdn_pages.mapping_lock) && mdn_lock_is_mine(&mdn_pages.lock);
}

bool mdn_heap_is_interrupted(void)
{
    return mdn_lock_is_mine(&mdn_pages.mapping_lock) || mdn_lock_is_mine(&mdn_pages.lock);
}
