#include "heap/layout.h"

#include <unistd.h>

#include "heap/state.h"
#include "os/host.h"
#include "os/memory.h"
#include "os/settings.h"

struct mdn_layout mdn_layout;

bool mdn_layout_start(void)
{
    mdn_assert_held(&mdn_pages.mapping_lock);
    if (mdn_map.base)
        return true;
    mdn_settings_load(environ);
    if (environ)
        mdn_host_learn(environ);
    struct mdn_range space = mdn_os_claim_address_space();
    if (!space.start)
        return false;
    /* Page numbers, and metadata addresses in cache lines, must fit 32 bits. */
    size_t bytes = mdn_min(space.end - space.start, 3072 * MDN_GIB);
    size_t pages = bytes >> MDN_PAGE_SHIFT;
    /* Metadata and residency grow apart from the middle of one page table, which saves a new
       process two tables: as much as a fifth of our start, in a virtual machine. */
    size_t meta_bytes = mdn_align_up(bytes / 14, MDN_CHUNK_BYTES) + MDN_CHUNK_BYTES / 2;
    uintptr_t middle = mdn_align_up(space.start, MDN_CHUNK_BYTES) + meta_bytes;
    uintptr_t entries = mdn_align_up(middle + pages, MDN_CHUNK_BYTES);
    uintptr_t next = mdn_align_up(entries + pages * sizeof(struct mdn_page), MDN_CHUNK_BYTES);
    mdn_layout.meta = (struct mdn_area){middle, 0, meta_bytes};
    mdn_layout.residency = (struct mdn_area){middle, 0, entries - middle};
    mdn_layout.entries = (struct mdn_area){entries, 0, next - entries};
    mdn_map.meta_end = middle;
    mdn_map.pages = (struct mdn_page *)entries;
    mdn_map.most_bytes = mdn_align_down(space.start + bytes - next, MDN_CHUNK_BYTES);
    mdn_map.claimed = (struct mdn_range){space.start, space.start + bytes};
    mdn_map.base = next;
    return true;
}

bool mdn_area_reach(struct mdn_area *area, size_t bytes)
{
    mdn_assert_held(&mdn_pages.mapping_lock);
    if (bytes <= area->mapped_bytes)
        return true;
    size_t step = area->mapped_bytes < 2 * MDN_CHUNK_BYTES ? 256 * MDN_KIB : MDN_CHUNK_BYTES;
    bool is_meta = area == &mdn_layout.meta;
    size_t reach = is_meta ? area->origin - mdn_align_down(area->origin - bytes, step)
                           : mdn_align_up(area->origin + bytes, step) - area->origin;
    uintptr_t start = is_meta ? area->origin - reach : area->origin + area->mapped_bytes;
    size_t more = reach - area->mapped_bytes;
    if (bytes > area->most_bytes || mdn_os_map_at(start, more) != MDN_MAPPED)
        return false;
    /* The other tables are sparse where blocks are large. */
    if (is_meta && step == MDN_CHUNK_BYTES && mdn_load(&mdn_settings.huge_pages) &&
        !mdn_load(&mdn_layout.has_urgent_user))
        mdn_os_advise_huge(start, more, true);
    mdn_store_release(&area->mapped_bytes, reach);
    return true;
}

bool mdn_layout_cover(size_t bytes)
{
    /* One more, so that the last extent has a neighbour to look at. */
    size_t pages = (bytes >> MDN_PAGE_SHIFT) + 1;
    if (bytes > mdn_map.most_bytes ||
        !mdn_area_reach(&mdn_layout.entries, pages * sizeof(struct mdn_page)) ||
        !mdn_area_reach(&mdn_layout.residency, pages))
        return false;
    mdn_store_release(&mdn_map.bytes, mdn_max(mdn_map.bytes, bytes));
    return true;
}
