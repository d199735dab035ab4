/* The block layer, which takes, resizes and frees blocks for a policy's index. */
#ifndef MDN_REGION_BLOCK_H
#define MDN_REGION_BLOCK_H

#include "header.h"

/* These return a block of at least `bytes`, or 0. */
uint32_t mdn_block_take(struct mdn_view *view, uint32_t bytes, uint32_t state);
uint32_t mdn_block_take_aligned(struct mdn_view *view, uint32_t bytes, uint32_t alignment);

/* Resizes a live block within itself and its free neighbours, moving its contents if it takes in
   the one before. Returns 0, and changes nothing, if they are too small. */
uint32_t mdn_block_resize(struct mdn_view *view, uint32_t block, uint32_t bytes);

/* Frees whatever of a block lies past `bytes`, if that is enough to be a block. */
void mdn_block_trim(struct mdn_view *view, uint32_t block, uint32_t bytes);

/* Frees a block on trust. Returns where the free space that it joins ends, or the top. */
uint32_t mdn_block_release(struct mdn_view *view, uint32_t block);

/* Whether an offset that could start a block is one in this state, with sound neighbours. */
enum midden_region_error mdn_block_verify(const struct mdn_control *control, uint32_t block,
                                          uint32_t state);

/* The view's requests. */
void *mdn_block_alloc(struct mdn_view *view, size_t size);
enum midden_region_error mdn_block_free(struct mdn_view *view, uint32_t offset);
struct mdn_verdict mdn_block_examine(const struct mdn_control *control, uint32_t offset);

#endif
