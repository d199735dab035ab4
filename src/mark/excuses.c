/* The addresses that an audit does not follow to an unmarked cell: see ahead.h. The bitmap has a
   bit for each granule of the heap. If it cannot grow, its count becomes SIZE_MAX and all are
   excused. */
#include <limits.h>

#include "heap/size_class.h"
#include "mark/ahead.h"
#include "mark/marker.h"

static size_t granule_of(uintptr_t address)
{
    return (address - mdn_map.base) / MDN_GRANULE_BYTES;
}

void mdn_mark_use_excuses(struct mdn_marker *marker, struct mdn_array *excuses)
{
    marker->excuses = excuses;
}

void mdn_mark_excuse(struct mdn_array *excuses, struct mdn_range range)
{
    size_t last = granule_of(range.end - 1);
    if (!mdn_array_reserve(excuses, last / CHAR_BIT + 1, 1)) {
        excuses->count = SIZE_MAX;
        return;
    }
    for (size_t granule = granule_of(range.start); granule <= last; granule++)
        ((uint8_t *)excuses->items)[granule / CHAR_BIT] |= (uint8_t)(1 << granule % CHAR_BIT);
}

bool mdn_excuses_cover(const struct mdn_array *excuses, uintptr_t word)
{
    size_t granule = granule_of(word);
    return excuses->count == SIZE_MAX ||
           (granule / CHAR_BIT < excuses->capacity_bytes &&
            ((const uint8_t *)excuses->items)[granule / CHAR_BIT] >> granule % CHAR_BIT & 1);
}

void mdn_excuses_note_unmarked(struct mdn_marker *marker, const uintptr_t *guess,
                               const uintptr_t *end)
{
    for (; guess < end; guess++) {
        const struct mdn_page *page = mdn_page_at(*guess);
        if (!marker->trace->actions[mdn_load_acquire(&page->tag)] ||
            !(mdn_load(&page->states[mdn_page_place(page, *guess).index]) & MDN_CELL_MARKED))
            mdn_mark_excuse(marker->excuses, (struct mdn_range){*guess, *guess + 1});
    }
}
