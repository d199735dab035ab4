/* What a block looks like, under every policy.

       live:  | header | the owner's bytes ...                |
       free:  | header | two links for the index ... | footer |
                       ^ the block's offset

   A header is the block's size with three flag bits. Only a free block has a footer, a copy of
   its size, and a flag in the next header says that it is there. Free blocks never touch each
   other or the top: they merge. So a free block's header is just its size.

   Headers are stored scrambled by their offset, and erased when blocks merge. So neither the
   owner's data nor a former header is likely to pass for one, which is how a bad free is known. */
#ifndef MDN_REGION_HEADER_H
#define MDN_REGION_HEADER_H

#include "layout.h"

enum { MDN_HEADER_BYTES = 4, MDN_SMALLEST_BLOCK_BYTES = 16, MDN_LEAST_ALIGNMENT = 8 };

enum {
    MDN_BLOCK_FREE = 0,
    MDN_BLOCK_LIVE = 1,
    MDN_BLOCK_HELD = 2,   /* by the policy, for its own ends */
    MDN_BLOCK_MARKED = 3, /* live, during a collection */
    MDN_BLOCK_STATE = 3,
    MDN_BLOCK_FOLLOWS_FREE = 4,
    MDN_BLOCK_FLAGS = 7,
};

MDN_ALWAYS_INLINE bool mdn_has_tally(const struct mdn_control *control)
{
    return control->version != 1;
}

MDN_ALWAYS_INLINE struct mdn_tally *mdn_tally_of(const struct mdn_control *control)
{
    void *first_header = mdn_word_at(control, control->first) - 1;
    return (struct mdn_tally *)first_header - 1;
}

/* All that blocks could take, if the region grew no more. */
static inline uint32_t mdn_capacity_bytes(const struct mdn_control *control)
{
    return (control->room - control->first) & -(uint32_t)control->alignment;
}

MDN_ALWAYS_INLINE mdn_word *mdn_stored_header(const struct mdn_control *control, uint32_t block)
{
    return mdn_word_at(control, block) - 1;
}

MDN_ALWAYS_INLINE uint32_t mdn_header_key(const struct mdn_control *control, uint32_t block)
{
    return (block ^ control->salt) * UINT32_C(0x9e3779b1);
}

MDN_ALWAYS_INLINE uint32_t mdn_header(const struct mdn_control *control, uint32_t block)
{
    return *mdn_stored_header(control, block) ^ mdn_header_key(control, block);
}

MDN_ALWAYS_INLINE void mdn_header_set(struct mdn_control *control, uint32_t block, uint32_t header)
{
    *mdn_stored_header(control, block) = header ^ mdn_header_key(control, block);
}

MDN_ALWAYS_INLINE void mdn_header_flip(struct mdn_control *control, uint32_t block, uint32_t flags)
{
    *mdn_stored_header(control, block) ^= flags;
}

static inline uint32_t mdn_header_bytes(uint32_t header)
{
    return header & ~(uint32_t)MDN_BLOCK_FLAGS;
}

static inline uint32_t mdn_header_state(uint32_t header)
{
    return header & MDN_BLOCK_STATE;
}

/* Whether this could be the header of a block that starts here, below the top. */
MDN_ALWAYS_INLINE bool mdn_header_fits(const struct mdn_control *control, uint32_t block,
                                       uint32_t header)
{
    uint32_t bytes = mdn_header_bytes(header);
    return bytes >= MDN_SMALLEST_BLOCK_BYTES && bytes <= control->top - block &&
           !(bytes & (control->alignment - 1U));
}

MDN_ALWAYS_INLINE uint32_t mdn_block_bytes(const struct mdn_control *control, uint32_t block)
{
    return mdn_header_bytes(mdn_header(control, block));
}

static inline uint32_t mdn_block_state(const struct mdn_control *control, uint32_t block)
{
    return mdn_header_state(mdn_header(control, block));
}

static inline void mdn_block_set_state(struct mdn_control *control, uint32_t block, uint32_t state)
{
    mdn_header_flip(control, block, mdn_block_state(control, block) ^ state);
}

/* The footer of the free block that ends where this one starts. */
static inline mdn_word *mdn_footer_before(const struct mdn_control *control, uint32_t block)
{
    return mdn_stored_header(control, block) - 1;
}

/* For a block that has become part of another. */
static inline void mdn_block_erase(struct mdn_control *control, uint32_t block, uint32_t survivor)
{
    mdn_header_set(control, block, 0);
    if (control->rover == block)
        control->rover = survivor;
}

static inline bool mdn_block_could_start(const struct mdn_control *control, uint32_t offset)
{
    return offset >= control->first && offset < control->top &&
           !((offset - control->first) & (control->alignment - 1U));
}

/* Whether any offset at all is a block in this state. For checks, which can trust no link. */
static inline bool mdn_block_is(const struct mdn_control *control, uint32_t offset, uint32_t state)
{
    return mdn_block_could_start(control, offset) && mdn_block_state(control, offset) == state &&
           mdn_header_fits(control, offset, mdn_header(control, offset));
}

/* The size of the block that a request needs, or 0 if the region could never hold it. */
static inline uint32_t mdn_block_bytes_for(const struct mdn_control *control, size_t size)
{
    if (mdn_rarely(size > control->limit - control->first))
        return 0;
    uint32_t bytes = mdn_round_up((uint32_t)size + MDN_HEADER_BYTES, control->alignment);
    return bytes < MDN_SMALLEST_BLOCK_BYTES ? MDN_SMALLEST_BLOCK_BYTES : bytes;
}

#endif
