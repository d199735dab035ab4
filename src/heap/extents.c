#include "heap/extents.h"

#include "heap/residency.h"

/* Each short length has a bin, and each doubling after that has sixteen. */
enum { EXACT_BINS = 64, BINS = EXACT_BINS + 26 * 16, BIN_WORDS = (BINS + 63) / 64 };

/* How many extents of one bin a search looks at. */
enum { SEARCH_DEPTH = 16 };

struct index {
    uint64_t occupied[BIN_WORDS];
    uint32_t first[BINS];
};

enum { WARM, COLD };
static struct index indexes[2];

static size_t bin_of(size_t pages)
{
    if (pages < EXACT_BINS)
        return pages;
    size_t doubling = mdn_log2(pages);
    return EXACT_BINS + (doubling - 6) * 16 + ((pages >> (doubling - 4)) & 15);
}

static struct index *index_of(const struct mdn_extent *extent)
{
    return &indexes[extent->dirty_pages ? WARM : COLD];
}

static void add_to_bin(size_t first)
{
    struct mdn_extent *extent = mdn_extent_at(first);
    struct index *index = index_of(extent);
    size_t bin = bin_of(extent->pages);
    extent->previous = 0;
    extent->next = index->first[bin];
    if (index->first[bin])
        mdn_extent_at(index->first[bin])->previous = (uint32_t)first;
    index->first[bin] = (uint32_t)first;
    index->occupied[bin / 64] |= UINT64_C(1) << bin % 64;
}

static void remove_from_bin(const struct mdn_extent *extent)
{
    struct index *index = index_of(extent);
    size_t bin = bin_of(extent->pages);
    *(extent->previous ? &mdn_extent_at(extent->previous)->next : &index->first[bin]) =
        extent->next;
    if (extent->next)
        mdn_extent_at(extent->next)->previous = extent->previous;
    if (!index->first[bin])
        index->occupied[bin / 64] &= ~(UINT64_C(1) << bin % 64);
}

static void insert(size_t first, size_t pages, size_t dirty_pages)
{
    struct mdn_page *head = &mdn_map.pages[first], *tail = head + pages - 1;
    tail->extent.pages = head->extent.pages = (uint32_t)pages;
    head->extent.dirty_pages = (uint32_t)dirty_pages;
    mdn_store(&head->tag, MDN_TAG_EXTENT);
    mdn_store(&tail->tag, MDN_TAG_EXTENT);
    add_to_bin(first);
}

static struct mdn_extent withdraw(size_t first)
{
    struct mdn_extent extent = *mdn_extent_at(first);
    remove_from_bin(&extent);
    mdn_store(&mdn_map.pages[first].tag, MDN_TAG_NONE);
    mdn_store(&mdn_map.pages[first + extent.pages - 1].tag, MDN_TAG_NONE);
    return extent;
}

void mdn_extents_add(size_t first, size_t pages, size_t dirty_pages)
{
    mdn_assert(first && pages && dirty_pages <= pages);
    mdn_assert(mdn_map.pages[first].tag == MDN_TAG_NONE &&
               mdn_map.pages[first + pages - 1].tag == MDN_TAG_NONE);
    size_t before = mdn_extent_pages_at(first - 1), after = mdn_extent_pages_at(first + pages);
    if (before)
        dirty_pages += withdraw(first - before).dirty_pages;
    if (after)
        dirty_pages += withdraw(first + pages).dirty_pages;
    insert(first - before, before + pages + after, dirty_pages);
}

size_t mdn_extent_count_dirty(const struct mdn_extent *extent, size_t first, size_t pages)
{
    if (extent->dirty_pages == extent->pages)
        return pages;
    return extent->dirty_pages ? mdn_residency_count_dirty(first, pages) : 0;
}

void mdn_extents_cut(size_t extent, size_t place, size_t pages)
{
    mdn_assert(pages && place >= extent && place + pages <= extent + mdn_extent_pages_at(extent));
    struct mdn_extent whole = withdraw(extent);
    size_t before = place - extent, after = whole.pages - before - pages;
    size_t dirty_before = 0, dirty_after = 0;
    if (whole.dirty_pages) {
        /* Count the shorter remainder, and infer the other. */
        size_t dirty_left = whole.dirty_pages - mdn_extent_count_dirty(&whole, place, pages);
        dirty_before = before <= after
                           ? mdn_extent_count_dirty(&whole, extent, before)
                           : dirty_left - mdn_extent_count_dirty(&whole, place + pages, after);
        dirty_after = dirty_left - dirty_before;
    }
    if (before)
        insert(extent, before, dirty_before);
    if (after)
        insert(place + pages, after, dirty_after);
}

size_t mdn_fit_place(const struct mdn_fit *fit, size_t first)
{
    uintptr_t start = mdn_align_up(mdn_page_address(first), fit->alignment);
    if (fit->avoid) {
        const uintptr_t *addresses = fit->avoid->items;
        size_t next = mdn_array_search(fit->avoid, sizeof *addresses, start);
        for (; next < fit->avoid->count; next++) {
            if (addresses[next] >= start + (fit->pages << MDN_PAGE_SHIFT))
                break;
            if (addresses[next] >= start)
                start = mdn_align_up(addresses[next] + 1, fit->alignment);
        }
    }
    return mdn_page_number(start);
}

static size_t next_occupied_bin(const struct index *index, size_t bin)
{
    for (; bin < BINS; bin = mdn_align_down(bin, 64) + 64) {
        uint64_t bits = index->occupied[bin / 64] >> bin % 64;
        if (bits)
            return bin + mdn_lowest_bit(bits);
    }
    return BINS;
}

static size_t best_in_bin(size_t extent, const struct mdn_fit *fit, bool all_alike)
{
    size_t best = 0, best_pages = SIZE_MAX;
    for (int depth = 0; extent && depth < SEARCH_DEPTH; depth++) {
        size_t pages = mdn_extent_at(extent)->pages;
        if (pages < best_pages && mdn_fit_place(fit, extent) + fit->pages <= extent + pages) {
            best = extent;
            best_pages = pages;
            if (all_alike || pages == fit->pages)
                break;
        }
        extent = mdn_extent_at(extent)->next;
    }
    return best;
}

size_t mdn_extents_find(const struct mdn_fit *fit, size_t *place)
{
    for (const struct index *index = indexes; index <= &indexes[COLD]; index++) {
        size_t bin = next_occupied_bin(index, bin_of(fit->pages));
        for (; bin < BINS; bin = next_occupied_bin(index, bin + 1)) {
            size_t extent = best_in_bin(index->first[bin], fit, bin < EXACT_BINS);
            if (!extent)
                continue;
            size_t end = extent + mdn_extent_at(extent)->pages;
            bool only_end_is_warm = index == &indexes[WARM] && !mdn_residency_is_dirty(extent) &&
                                    mdn_residency_is_dirty(end - 1);
            bool unconstrained = fit->alignment == MDN_PAGE_BYTES && !fit->avoid;
            *place =
                only_end_is_warm && unconstrained ? end - fit->pages : mdn_fit_place(fit, extent);
            return extent;
        }
    }
    return 0;
}

void mdn_extents_each(bool dirty_only, bool (*visit)(size_t extent, void *data), void *data)
{
    for (int warmth = dirty_only ? WARM : COLD; warmth >= WARM; warmth--)
        for (size_t bin = BINS; bin-- > 0;)
            for (size_t at = indexes[warmth].first[bin]; at; at = mdn_extent_at(at)->next)
                if (!visit(at, data))
                    return;
}

const char *mdn_extent_verify(size_t first)
{
    const struct mdn_extent *extent = mdn_extent_at(first);
    size_t end = first + extent->pages, bin = bin_of(extent->pages);
    const struct index *index = index_of(extent);
    if (!extent->pages || end > mdn_map.bytes >> MDN_PAGE_SHIFT)
        return "extent: runs past the end of the heap";
    if (mdn_extent_pages_at(end - 1) != extent->pages)
        return "extent: its two ends disagree";
    if (mdn_extent_pages_at(end))
        return "extent: not coalesced with the next";
    for (size_t page = first + 1; page < end - 1; page++)
        if (mdn_map.pages[page].tag != MDN_TAG_NONE)
            return "extent: one of its pages is in use";
    if (extent->dirty_pages != mdn_residency_count_dirty(first, extent->pages))
        return "extent: dirty pages miscounted";
    if ((extent->previous ? mdn_extent_at(extent->previous)->next : index->first[bin]) != first ||
        !(index->occupied[bin / 64] >> bin % 64 & 1))
        return "extent: missing from its bin";
    return NULL;
}
