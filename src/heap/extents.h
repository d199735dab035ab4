/* The free extents: always coalesced, and found by best fit, warm ones first. They are kept in
   the address map's own entries, so freeing never needs memory. Private to this folder; callers
   hold the page lock. Positions are page numbers, and page 0 is never used. */
#ifndef MDN_HEAP_EXTENTS_H
#define MDN_HEAP_EXTENTS_H

#include "heap/map.h"
#include "os/array.h"

struct mdn_fit {
    size_t pages;
    size_t alignment;              /* in bytes */
    const struct mdn_array *avoid; /* sorted addresses that it must not cover, or NULL */
};

static inline struct mdn_extent *mdn_extent_at(size_t first)
{
    return &mdn_map.pages[first].extent;
}

/* The length of the extent that begins at a span's or extent's end, or that ends at its start. */
static inline size_t mdn_extent_pages_at(size_t page)
{
    return mdn_map.pages[page].tag == MDN_TAG_EXTENT ? mdn_extent_at(page)->pages : 0;
}

/* The lowest place for it from `first` on, were every page free. */
size_t mdn_fit_place(const struct mdn_fit *fit, size_t first);

/* An extent with room for it, and the place in that; or 0. */
size_t mdn_extents_find(const struct mdn_fit *fit, size_t *place);

/* The pages' entries must have no tag. */
void mdn_extents_add(size_t first, size_t pages, size_t dirty_pages);

/* Of some of its pages. */
size_t mdn_extent_count_dirty(const struct mdn_extent *extent, size_t first, size_t pages);

/* Takes [place, place + pages) out of an extent. */
void mdn_extents_cut(size_t extent, size_t place, size_t pages);

/* Visits the extents with dirty pages, or all, longest first, while the visitor returns true. */
void mdn_extents_each(bool dirty_only, bool (*visit)(size_t extent, void *data), void *data);

/* The first broken rule of one extent, or NULL. */
const char *mdn_extent_verify(size_t extent);

#endif
