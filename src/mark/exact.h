/* A solo marker's user who knows where the pointers are can work in batches, with no tracers: take
   marked cells, collect their pointers, give those back, and at the end ask whether the stack could
   grow. */
#ifndef MDN_MARK_EXACT_H
#define MDN_MARK_EXACT_H

#include "mark/mark.h"

enum { MDN_MARK_MOST_EXACT = 256 };

/* Marks the cells that these addresses in the heap's range point into, where the page has this
   owner. All but leaves are stacked, by the address given. */
void mdn_mark_exact(struct mdn_marker *marker, const uintptr_t *words, size_t count,
                    uint32_t owner);

/* Marks one cell in a page that is known to be the caller's, without stacking it. False if it was
   marked already. */
MDN_FAST bool mdn_mark_cell(const struct mdn_page *page, uintptr_t word)
{
    uint8_t *state = page->states + mdn_page_place(page, word).index;
    if (!(*state & MDN_CELL_LIVE))
        return false;
    mdn_cell_change(state, MDN_CELL_LIVE, MDN_CELL_MARKED);
    return true;
}

/* Takes up to `most` addresses off the stack, and counts them. */
size_t mdn_mark_take(struct mdn_marker *marker, uintptr_t *cells, size_t most);

/* Asks for the first few lines of a cell that has been taken. */
MDN_FAST void mdn_mark_prefetch(const struct mdn_page *page, uintptr_t word)
{
    enum { MOST_BYTES = 4 * MDN_CACHE_LINE_BYTES };
    __builtin_prefetch((const void *)word);
    size_t bytes = page->cell_bytes;
    if (bytes <= MDN_CACHE_LINE_BYTES / 2)
        return;
    bytes = mdn_min(bytes - 2 * sizeof word, MOST_BYTES);
    for (size_t ahead = MDN_CACHE_LINE_BYTES; ahead < bytes; ahead += MDN_CACHE_LINE_BYTES)
        __builtin_prefetch((const void *)(word + ahead));
    __builtin_prefetch((const void *)(word + bytes));
}

/* The stack may be left as it is for a while, to mark in steps. */
bool mdn_mark_is_empty(const struct mdn_marker *marker);

/* Whether the stack has failed to grow since this was last asked. If so the caller must scan each
   of its marked cells again. */
bool mdn_mark_take_overflow(struct mdn_marker *marker);

/* Frees up to this much of an empty stack that has grown large. True if there is no more to free.
 */
bool mdn_mark_shrink(struct mdn_marker *marker, size_t most_bytes);

/* Empties the stack, for one who will clear the marks. */
void mdn_mark_drop_all(struct mdn_marker *marker);

/* Stacks an address in a marked cell, to come back to it, or to the rest of a long one. */
void mdn_mark_postpone(struct mdn_marker *marker, uintptr_t address);

#endif
