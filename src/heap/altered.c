/* Pages that the program has protected, locked or replaced. glibc unmaps a large block as it is
   freed, so a program need not undo that. We map such pages afresh instead. */
#include "heap/heap.h"
#include "heap/huge.h"
#include "heap/pages.h"
#include "os/memory.h"

void mdn_heap_note_altered(struct mdn_range range)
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

bool mdn_pages_are_altered(size_t first, size_t pages)
{
    for (size_t page = first; page < first + pages; page++)
        if (mdn_load(&mdn_map.pages[page].altered))
            return true;
    return false;
}

/* Maps a range afresh, and says whether all of it is now zero. Only the kernel pages wholly inside
   it are replaced: the program could not have altered the others for this block alone. */
static bool renew(struct mdn_range range)
{
    uintptr_t start = mdn_align_up(range.start, mdn_os_page_bytes());
    uintptr_t end = mdn_align_down(range.end, mdn_os_page_bytes());
    if (start >= end)
        return false;
    mdn_pages_lock_mappings();
    mdn_huge_withdraw(range);
    bool is_renewed = mdn_os_renew(start, end - start);
    if (mdn_pages.executable)
        mdn_os_allow_execution(start, end - start);
    else if (!is_renewed)
        mdn_os_forbid_access(start, end - start, false);
    mdn_pages_unlock_mappings();
    return is_renewed && start == range.start && end == range.end;
}

bool mdn_pages_renew(size_t first, size_t pages)
{
    for (size_t page = first; page < first + pages; page++)
        mdn_store(&mdn_map.pages[page].altered, false);
    return renew(mdn_pages_range(first, pages));
}

void mdn_heap_restore(struct mdn_range block)
{
    size_t first = mdn_page_number(block.start);
    if (mdn_load(&mdn_pages.has_altered) &&
        mdn_pages_are_altered(first, mdn_page_number(block.end - 1) + 1 - first))
        renew(block);
}

void mdn_heap_each_altered_run(void (*visit)(struct mdn_range pages, void *data), void *data)
{
    size_t end = mdn_load(&mdn_pages.has_altered) ? mdn_page_number(mdn_heap_range().end) : 0;
    for (size_t first = 0, next; first < end; first = next + 1) {
        for (next = first; next < end && mdn_pages_are_altered(next, 1);)
            next++;
        if (next > first)
            visit(mdn_pages_range(first, next - first), data);
    }
}
