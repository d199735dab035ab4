/* The second loop of scan.c alone, for a heap that knows where its pointers are and so needs no
   filter. Its stack entries have an address, and no length. */
#include "mark/exact.h"

#include "mark/marker.h"
#include "os/memory.h"

size_t mdn_mark_take(struct mdn_marker *marker, uintptr_t *cells, size_t most)
{
    mdn_assert(marker->role == MDN_MARKER_SOLO);
    size_t count = mdn_min(mdn_marker_depth(marker), most);
    const struct mdn_work *first = marker->top -= count;
    for (size_t i = 0; i < count; i++)
        cells[i] = first[i].start;
    return count;
}

bool mdn_mark_is_empty(const struct mdn_marker *marker)
{
    return !mdn_marker_depth(marker);
}

bool mdn_mark_take_overflow(struct mdn_marker *marker)
{
    bool overflowed = marker->overflowed;
    marker->overflowed = false;
    return overflowed;
}

bool mdn_mark_shrink(struct mdn_marker *marker, size_t most_bytes)
{
    mdn_assert(marker->role == MDN_MARKER_SOLO && mdn_mark_is_empty(marker));
    size_t before = marker->stack.capacity_bytes;
    size_t after = mdn_max(mdn_excess(before, most_bytes), MDN_MIB);
    if (after >= before || !mdn_os_remap(marker->stack.items, before, after))
        return true;
    marker->stack.capacity_bytes = after;
    mdn_marker_reserve(marker, 0);
    return after == MDN_MIB;
}

void mdn_mark_drop_all(struct mdn_marker *marker)
{
    mdn_assert(marker->role == MDN_MARKER_SOLO);
    marker->top = mdn_marker_bottom(marker);
    marker->overflowed = false;
}

void mdn_mark_postpone(struct mdn_marker *marker, uintptr_t address)
{
    /* Not by mdn_work_make: the caller may keep a tag in the low bits. */
    mdn_marker_push(marker, (struct mdn_work){.start = address});
}

void mdn_mark_exact(struct mdn_marker *marker, const uintptr_t *words, size_t count, uint32_t owner)
{
    _Static_assert((size_t)MDN_MARK_MOST_EXACT <= MDN_STACK_SLACK, "one check for room is enough");
    mdn_assert(marker->role == MDN_MARKER_SOLO && count <= MDN_MARK_MOST_EXACT);
    const struct mdn_map map = {.base = mdn_map.base, .pages = mdn_map.pages};
    const uint8_t *actions = marker->trace->actions;
    uint8_t *states[MDN_MARK_MOST_EXACT], steps[MDN_MARK_MOST_EXACT], foreign = MDN_CELL_FREE;
    for (size_t i = 0; i < count; i++) {
        mdn_assert(mdn_page_find(words[i]));
        const struct mdn_page *page = &map.pages[(words[i] - map.base) >> MDN_PAGE_SHIFT];
        unsigned how = mdn_load(&page->owner) == owner ? actions[mdn_load(&page->tag)] : 0;
        steps[i] = how > MDN_TRACE_LEAF;
        states[i] =
            mdn_likely(how) ? page->states + mdn_page_place(page, words[i]).index : &foreign;
        __builtin_prefetch(states[i], 1);
    }
    mdn_marker_check_room(marker);
    /* With no branch: in a shared graph nothing predicts which are marked already. An entry that is
       not wanted is overwritten. */
    struct mdn_work *top = marker->top;
    for (size_t i = 0; i < count; i++) {
        uint8_t before = *states[i], is_new = before & MDN_CELL_LIVE;
        mdn_assert(!is_new || mdn_cell_is(before, MDN_CELL_LIVE));
        *states[i] = before + is_new;
        *top = mdn_work_make(MDN_WORK_WORDS, words[i], 0);
        top += is_new & steps[i];
    }
    marker->top = top;
}
