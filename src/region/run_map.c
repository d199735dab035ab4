#include "run_map.h"

#include "words.h"

#define RULE_MAP_IS_SOUND "the run map's leaves and counts must agree"

static uint32_t take_zeroed(struct mdn_view *view, size_t size)
{
    uint32_t bytes = mdn_block_bytes_for(view->control, size);
    uint32_t block = bytes ? mdn_block_take(view, bytes, MDN_BLOCK_HELD) : 0;
    if (block)
        mdn_words_zero(mdn_at(view->control, block), size);
    return block;
}

/* A small region needs less than one whole leaf. */
static uint32_t leaf_posts(const struct mdn_control *control)
{
    uint32_t posts = control->limit / MDN_POST_BYTES + 2;
    return posts < MDN_LEAF_POSTS ? posts : MDN_LEAF_POSTS;
}

/* The copy is of a word for each 512 KiB of heap. */
static bool widen_directory(struct mdn_view *view, uint32_t slot)
{
    struct mdn_control *control = view->control;
    struct mdn_default *state = mdn_default_of(control);
    uint32_t slots = 2U << mdn_highest_bit(slot | 1);
    uint32_t directory = take_zeroed(view, slots * sizeof(mdn_word));
    if (!directory)
        return false;
    if (state->directory) {
        mdn_words_copy(mdn_at(control, directory), mdn_at(control, state->directory),
                       state->directory_slots * (uint32_t)sizeof(mdn_word));
        mdn_block_release(view, state->directory);
    }
    state->directory = directory;
    state->directory_slots = slots;
    return true;
}

static bool provide_leaf(struct mdn_view *view, uint32_t post)
{
    struct mdn_control *control = view->control;
    struct mdn_default *state = mdn_default_of(control);
    if (mdn_run_map_leaf(control, post))
        return true;
    uint32_t slot = post / MDN_LEAF_POSTS;
    uint32_t leaf = take_zeroed(view, sizeof(struct mdn_leaf) + leaf_posts(control));
    if (!leaf)
        return false;
    if (slot >= state->directory_slots && !widen_directory(view, slot)) {
        mdn_block_release(view, leaf);
        return false;
    }
    mdn_word_at(control, state->directory)[slot] = leaf;
    state->leaf_count++;
    return true;
}

static void drop_leaf(struct mdn_view *view, uint32_t post)
{
    struct mdn_default *state = mdn_default_of(view->control);
    mdn_word *slot = mdn_word_at(view->control, state->directory) + post / MDN_LEAF_POSTS;
    mdn_block_release(view, *slot);
    *slot = 0;
    if (--state->leaf_count == 0) {
        mdn_block_release(view, state->directory);
        state->directory = state->directory_slots = 0;
    }
}

static void uncover(struct mdn_view *view, uint32_t post, uint32_t end_post)
{
    for (; post < end_post; post++) {
        struct mdn_leaf *leaf = mdn_at(view->control, mdn_run_map_leaf(view->control, post));
        leaf->steps_back[post % MDN_LEAF_POSTS] = 0;
        if (--leaf->covered_posts == 0)
            drop_leaf(view, post);
    }
}

bool mdn_run_map_add(struct mdn_view *view, uint32_t cells, uint32_t span_bytes)
{
    uint32_t first_post = mdn_first_post_from(cells);
    for (uint32_t post = first_post; post < mdn_first_post_from(cells + span_bytes); post++) {
        if (!provide_leaf(view, post)) {
            uncover(view, first_post, post);
            return false;
        }
        struct mdn_leaf *leaf = mdn_at(view->control, mdn_run_map_leaf(view->control, post));
        leaf->steps_back[post % MDN_LEAF_POSTS] =
            (uint8_t)((post * MDN_POST_BYTES - cells) / MDN_CELL_STEP_BYTES + 1);
        leaf->covered_posts++;
    }
    return true;
}

void mdn_run_map_remove(struct mdn_view *view, uint32_t cells, uint32_t span_bytes)
{
    uncover(view, mdn_first_post_from(cells), mdn_first_post_from(cells + span_bytes));
}

bool mdn_run_map_has_company(const struct mdn_control *control, uint32_t cells, uint32_t span_bytes)
{
    uint32_t post = mdn_first_post_from(cells), end_post = mdn_first_post_from(cells + span_bytes);
    const struct mdn_leaf *first = mdn_at(control, mdn_run_map_leaf(control, post));
    const struct mdn_leaf *last = mdn_at(control, mdn_run_map_leaf(control, end_post - 1));
    return first->covered_posts > end_post - post && last->covered_posts > end_post - post;
}

static bool holds(const struct mdn_control *control, uint32_t block, uint64_t size)
{
    return mdn_block_is(control, block, MDN_BLOCK_HELD) &&
           mdn_block_bytes(control, block) - MDN_HEADER_BYTES >= size;
}

struct mdn_region_fault mdn_run_map_check(const struct mdn_control *control, uint32_t *blocks,
                                          uint32_t *covered_posts)
{
    const struct mdn_default *state = mdn_default_of(control);
    uint64_t directory_bytes = (uint64_t)state->directory_slots * sizeof(mdn_word);
    if ((state->directory || directory_bytes) && !holds(control, state->directory, directory_bytes))
        return mdn_broken(RULE_MAP_IS_SOUND, 0);

    uint32_t leaf_count = 0;
    *covered_posts = 0;
    for (uint32_t slot = 0; slot < state->directory_slots; slot++) {
        uint32_t block = mdn_word_at(control, state->directory)[slot], count = 0;
        if (!block)
            continue;
        if (!holds(control, block, sizeof(struct mdn_leaf) + leaf_posts(control)))
            return mdn_broken(RULE_MAP_IS_SOUND, state->directory);
        const struct mdn_leaf *leaf = mdn_at(control, block);
        for (uint32_t post = 0; post < leaf_posts(control); post++)
            count += leaf->steps_back[post] != 0;
        if (count != leaf->covered_posts)
            return mdn_broken(RULE_MAP_IS_SOUND, block);
        *covered_posts += count;
        leaf_count++;
    }
    *blocks = leaf_count + (state->directory != 0);
    return leaf_count == state->leaf_count ? MDN_SOUND : mdn_broken(RULE_MAP_IS_SOUND, 0);
}
