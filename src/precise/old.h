/* The old space: size-class spans, swept by their state bytes. It holds what the nursery promotes,
   and large objects in either mode. Only evacuation moves anything in it.

   Cells are handed out from a bitmap of the free ones in a group of 64. That costs the same however
   they are scattered, which after a sweep of long-lived objects they usually are. */
#ifndef MDN_PRECISE_OLD_H
#define MDN_PRECISE_OLD_H

#include "precise/precise.h"

static inline enum mdn_old_part mdn_old_part_for(uint64_t header)
{
    return header & MDN_OBJECT_LEAF ? MDN_OLD_LEAVES : MDN_OLD_OBJECTS;
}

static inline struct mdn_old_bin *mdn_old_bin(struct mdn_old *old, uint64_t header,
                                              size_t size_class)
{
    return &old->bins[mdn_old_part_for(header)][size_class];
}

/* Room for an object with this header, or 0 at the limit. Only a block beyond the largest size
   class comes zeroed. */
uintptr_t mdn_old_take(struct mdn_precise *heap, uint64_t header, size_t bytes);

/* The bin has a free cell. */
MDN_FAST uintptr_t mdn_old_bin_take(struct mdn_old_bin *bin)
{
    enum { AHEAD_BYTES = 1024 };
    uint64_t free_cells = bin->free_cells;
    size_t index = mdn_lowest_bit(free_cells);
    uintptr_t cell = bin->first_cell + index * bin->cell_bytes;
    bin->free_cells = free_cells & (free_cells - 1);
    mdn_cell_change(bin->first_state + index, MDN_CELL_FREE, MDN_CELL_LIVE);
    /* Too many classes take turns for the hardware to see the pattern. */
    __builtin_prefetch((void *)(cell + AHEAD_BYTES), 1);
    return cell;
}

/* The size class of an object that is not aligned, if a bin serves it and its class is its
   granules. Otherwise that of large blocks, whose bin is always empty. */
MDN_FAST size_t mdn_old_linear_class(const struct mdn_old *old, uint64_t header, size_t bytes)
{
    size_t granules = (bytes + MDN_GRANULE_BYTES - 1) / MDN_GRANULE_BYTES;
    bool may_be_packed = (header & MDN_OBJECT_LEAF) && mdn_header_length(header);
    return granules <= (may_be_packed ? old->unpacked_granules : MDN_LINEAR_CLASSES)
               ? granules
               : MDN_CLASS_LARGE;
}

/* Gives a supply its next span. False at the limit. */
bool mdn_old_next_span(struct mdn_precise *heap, struct mdn_old_supply *supply,
                       enum mdn_old_part part, unsigned size_class);

/* Empties the bins, and offers their spans again. */
void mdn_old_close_bins(struct mdn_old *old);

/* The state byte of the cell around an address in this space. */
static inline uint8_t *mdn_old_state(uintptr_t address)
{
    const struct mdn_page *page = mdn_page_at(address);
    return page->states + mdn_page_place(page, address).index;
}

/* The object in a cell that is in use. */
static inline uintptr_t mdn_cell_object(uintptr_t cell)
{
    return cell + (*(const uint64_t *)cell ? MDN_WORD_BYTES : MDN_GRANULE_BYTES);
}

/* Visits a part's objects that have any of these state bits. The visitor may take cells, if it
   fills them at once. */
void mdn_old_each(struct mdn_old *old, enum mdn_old_part part, uint8_t states,
                  mdn_object_visitor *visit, void *data);

/* The same for one span. */
void mdn_old_each_in_span(const struct mdn_span *span, uint8_t states, mdn_object_visitor *visit,
                          void *data);

/* Marks an object, and stacks it unless it is a leaf or was marked already. */
void mdn_old_mark(struct mdn_precise *heap, uintptr_t object);

/* Once the marker's stack is empty: false if it could not grow at some point. Marked objects have
   then been given to `scan` again, with the heap, and there may be more on the stack. */
bool mdn_old_marks_are_whole(struct mdn_precise *heap, mdn_object_visitor *scan);

void mdn_old_clear_marks(struct mdn_old *old);

/* Freeing what is not marked. Until the last span is swept, cells come only from those that have
   been, and from new ones. The second is true once it has. */
void mdn_old_begin_sweep(struct mdn_precise *heap);
bool mdn_old_sweep_some(struct mdn_precise *heap, size_t most_spans);

/* As mdn_span_sweep, for a span of any part. */
size_t mdn_old_sweep_cells(enum mdn_old_part part, const struct mdn_span *span);

/* The first broken rule of its spaces, or NULL. */
const char *mdn_old_verify(struct mdn_precise *heap);

/* packed.c */

/* As the heap is made, and after each sweep. */
void mdn_packed_choose_sizes(struct mdn_old *old);

/* For an object that does not fit what is left of the hole. False at the limit. */
bool mdn_packed_open_hole(struct mdn_precise *heap, size_t granules);

/* Frees what is left of the hole, and forgets the scraps. The next sweep finds them again. */
void mdn_packed_forget_holes(struct mdn_packer *packer);

/* As mdn_span_sweep. */
size_t mdn_packed_sweep(const struct mdn_span *span);

#endif
