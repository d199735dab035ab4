#include "heap/map.h"

struct mdn_map mdn_map;
bool mdn_cells_have_early_marks;

/* The span may be destroyed under us. Metadata is never unmapped, so its descriptor can still be
   read, and nothing else is until that agrees with the entry. */
__attribute__((no_sanitize("thread"))) bool mdn_cell_find(uintptr_t address, struct mdn_cell *cell)
{
    const struct mdn_page *page = mdn_page_find(address);
    if (!page || mdn_load_acquire(&page->tag) <= MDN_TAG_EXTENT)
        return false;
    struct mdn_span *span = mdn_span_of_states(mdn_load(&page->states));
    size_t index = mdn_page_place(page, address).index;
    if (address - span->start >= mdn_span_bytes(span) || index >= span->cell_count ||
        (uintptr_t)(mdn_span_states(span) + index) >= mdn_map.meta_end)
        return false;
    *cell = (struct mdn_cell){span, mdn_span_cell(span, index), mdn_span_states(span) + index};
    return true;
}
