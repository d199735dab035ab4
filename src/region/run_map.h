/* Which run an address may be in.

   Every 512th offset is a post. The map has a byte for each, which tells how far back the cells
   that cover the post begin, or is 0. A run's cells are at least 512 bytes long, so any cell's run
   covers one of the two posts beside it.

   The bytes are kept in leaves, found through a directory. Both are held blocks that exist only
   while there are runs for them to map, so the map costs nothing for space that is unused. */
#ifndef MDN_REGION_RUN_MAP_H
#define MDN_REGION_RUN_MAP_H

#include "default_layout.h"

enum {
    MDN_POST_BYTES = 512,
    MDN_POST_STEPS = MDN_POST_BYTES / MDN_CELL_STEP_BYTES,
    MDN_LEAF_POSTS = 1024,
    MDN_SHORTEST_SPAN_BYTES = MDN_POST_BYTES,
    MDN_LONGEST_SPAN_BYTES = UINT8_MAX * MDN_CELL_STEP_BYTES,
};

struct MDN_OVERLAY mdn_leaf {
    uint32_t covered_posts;
    uint8_t steps_back[]; /* one more than the distance, in cell steps */
};

static inline uint32_t mdn_run_map_leaf(const struct mdn_control *control, uint32_t post)
{
    const struct mdn_default *state = mdn_default_of(control);
    uint32_t slot = post / MDN_LEAF_POSTS;
    return slot < state->directory_slots ? mdn_word_at(control, state->directory)[slot] : 0;
}

/* Where the cells that cover a post begin, or 0. */
static inline uint32_t mdn_run_map_at(const struct mdn_control *control, uint32_t post)
{
    uint32_t leaf = mdn_run_map_leaf(control, post);
    if (!leaf)
        return 0;
    uint32_t steps = ((struct mdn_leaf *)mdn_at(control, leaf))->steps_back[post % MDN_LEAF_POSTS];
    return (post * MDN_POST_BYTES - (steps - 1) * MDN_CELL_STEP_BYTES) & -(uint32_t)(steps != 0);
}

static inline bool mdn_run_map_is_between_leaves(uint32_t offset)
{
    return offset / MDN_POST_BYTES % MDN_LEAF_POSTS == MDN_LEAF_POSTS - 1;
}

/* As mdn_run_map_find, for an offset that is not between leaves. */
MDN_INLINE uint32_t mdn_run_map_find_in_leaf(const struct mdn_control *control, uint32_t offset)
{
    uint32_t post = offset / MDN_POST_BYTES, leaf = mdn_run_map_leaf(control, post);
    if (!leaf)
        return 0;
    /* Which post it is cannot be predicted, so this picks by arithmetic. */
    const struct mdn_leaf *entries = mdn_at(control, leaf);
    const uint8_t *pair = &entries->steps_back[post % MDN_LEAF_POSTS];
    uint32_t before = pair[0], after = pair[1];
    uint32_t steps_in = offset % MDN_POST_BYTES / MDN_CELL_STEP_BYTES;
    uint32_t is_after = -(uint32_t)(after + steps_in > MDN_POST_STEPS);
    uint32_t steps = before ^ ((before ^ (after - MDN_POST_STEPS)) & is_after);
    return before | is_after ? post * MDN_POST_BYTES - (steps - 1) * MDN_CELL_STEP_BYTES : 0;
}

/* Where the only cells that could hold this offset begin, or 0. They may end before it. */
static inline uint32_t mdn_run_map_find(const struct mdn_control *control, uint32_t offset)
{
    if (!mdn_run_map_is_between_leaves(offset))
        return mdn_run_map_find_in_leaf(control, offset);
    uint32_t after = mdn_run_map_at(control, offset / MDN_POST_BYTES + 1);
    return after && after <= offset ? after : mdn_run_map_at(control, offset / MDN_POST_BYTES);
}

/* False, with nothing changed, if there is no room for the map. */
bool mdn_run_map_add(struct mdn_view *view, uint32_t cells, uint32_t span_bytes);
void mdn_run_map_remove(struct mdn_view *view, uint32_t cells, uint32_t span_bytes);

/* True only if the map would need all its leaves without these cells. */
bool mdn_run_map_has_company(const struct mdn_control *control, uint32_t cells,
                             uint32_t span_bytes);

/* Once this passes, the map is safe to read. Counts its blocks and the posts that it shows. */
struct mdn_region_fault mdn_run_map_check(const struct mdn_control *control, uint32_t *blocks,
                                          uint32_t *covered_posts);

/* The posts that cells cover are from the first at their start to before the first at their end. */
static inline uint32_t mdn_first_post_from(uint32_t offset)
{
    return (offset + MDN_POST_BYTES - 1) / MDN_POST_BYTES;
}

#endif
