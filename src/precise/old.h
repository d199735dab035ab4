/* The space where nothing moves: size-class spans, swept by their state bytes. It holds what the
   nursery promotes, and large objects in either mode.

   Cells are handed out from runs of free neighbours. A run's cells are live from the moment it is
   found, so taking one writes no state; those left over are unmarked, and go with the next sweep.
 */
#ifndef MDN_PRECISE_OLD_H
#define MDN_PRECISE_OLD_H

#include "heap/space.h"
#include "precise/type.h"

struct mdn_precise;

struct mdn_old_bin {
    uintptr_t next, end;
    struct mdn_span *span; /* that its runs come from, or NULL */
    size_t spans_created;
};

/* See packed.c. */
enum { MDN_PACKED_GRANULES = 32 /* at most, each */ };

enum mdn_old_part { MDN_OLD_OBJECTS, MDN_OLD_LEAVES, MDN_OLD_PACKED, MDN_OLD_PARTS };

struct mdn_packer {
    struct mdn_old_bin bin;                /* its run is the hole being filled */
    uint8_t *state;                        /* of bin.next */
    uintptr_t scraps[MDN_PACKED_GRANULES]; /* lists by size, linked through their first words */
    uint64_t scrap_sizes;                  /* a bit for each list that has any */
};

struct mdn_old {
    struct mdn_old_bin bins[2][MDN_CLASS_COUNT]; /* for objects with references, and leaves */
    struct mdn_packer packer;
    struct mdn_space spaces[MDN_OLD_PARTS];
    size_t live_bytes;  /* after the last sweep */
    size_t leaf_bytes;  /* of those */
    size_t fresh_bytes; /* handed out since */
};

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

/* Points a bin at its next run of free cells, whose states the caller must set. */
bool mdn_old_next_run(struct mdn_precise *heap, struct mdn_old_bin *bin, enum mdn_old_part part,
                      unsigned size_class);

/* The state byte of the cell around an address in this space. */
static inline uint8_t *mdn_old_state(uintptr_t address)
{
    const struct mdn_page *page = mdn_page_at(address);
    return page->states + mdn_page_place(page, address).index;
}

/* Visits the objects that have references and any of these state bits. The visitor may take
   cells, if it fills them at once. */
void mdn_old_each(struct mdn_precise *heap, uint8_t states,
                  void (*visit)(struct mdn_precise *heap, uintptr_t object));

/* Marks an object, and stacks it unless it is a leaf or was marked already. */
void mdn_old_mark(struct mdn_precise *heap, uintptr_t object);

/* Once the marker's stack is empty: false if it could not grow at some point. Marked objects have
   then been given to `scan` again, and there may be more on the stack. */
bool mdn_old_marks_are_whole(struct mdn_precise *heap,
                             void (*scan)(struct mdn_precise *heap, uintptr_t object));

/* Frees what is not marked. */
void mdn_old_sweep(struct mdn_precise *heap);

/* The first broken rule of its spaces, or NULL. */
const char *mdn_old_verify(struct mdn_precise *heap);

/* packed.c */

/* For an object that does not fit what is left of the hole. False at the limit. */
bool mdn_packed_open_hole(struct mdn_precise *heap, size_t granules);

/* Before a sweep, which finds them again. */
void mdn_packed_forget_holes(struct mdn_packer *packer);

/* As mdn_span_sweep. */
size_t mdn_packed_sweep(const struct mdn_span *span);

#endif
