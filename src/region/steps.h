/* The steps by which blocks are taken and freed. block.c makes the block layer's functions of them,
   and realtime.c joins them into fewer and shorter ones.

   `is_lean` is a constant. It says that the region has no rover, defers nothing, and is not of
   version 1. It also lets a free block's header stay when the block merges into the one before,
   since freeing it would be refused all the same. */
#ifndef MDN_REGION_STEPS_H
#define MDN_REGION_STEPS_H

#include "header.h"

/* A block that is not free, and the sizes of the free blocks beside it, or 0. */
struct mdn_survey {
    uint32_t header, before_bytes, after_bytes;
};

/* The other tests of a size stop very little that this one lets by. */
MDN_ALWAYS_INLINE bool mdn_step_fits(const struct mdn_control *control, uint32_t block,
                                     uint32_t header, bool is_lean)
{
    return is_lean ? mdn_header_bytes(header) <= control->top - block
                   : mdn_header_fits(control, block, header);
}

/* Whether an offset that could start a block is one in this state, with sound neighbours. If so,
   it is surveyed. */
MDN_ALWAYS_INLINE enum midden_region_error mdn_step_verify(const struct mdn_control *control,
                                                           uint32_t block, uint32_t state,
                                                           struct mdn_survey *survey, bool is_lean)
{
    uint32_t header = mdn_header(control, block);
    *survey = (struct mdn_survey){header, 0, 0};
    bool fits =
        header >= MDN_SMALLEST_BLOCK_BYTES && mdn_step_fits(control, block, header, is_lean);
    if (mdn_rarely(!fits || mdn_header_state(header) != state)) {
        bool is_deferred =
            !is_lean && control->defers_coalescing && mdn_header_state(header) == MDN_BLOCK_HELD;
        return !header || (fits && (is_deferred || mdn_header_state(header) == MDN_BLOCK_FREE))
                   ? MIDDEN_REGION_ALREADY_FREE
                   : MIDDEN_REGION_NOT_A_BLOCK;
    }

    uint32_t next = block + mdn_header_bytes(header);
    if (next != control->top) {
        uint32_t next_header = mdn_header(control, next);
        if (next_header & MDN_BLOCK_FOLLOWS_FREE ||
            !mdn_step_fits(control, next, next_header, is_lean))
            return MIDDEN_REGION_DAMAGED;
        if (mdn_header_state(next_header) == MDN_BLOCK_FREE)
            survey->after_bytes = next_header;
    }
    if (header & MDN_BLOCK_FOLLOWS_FREE) {
        uint32_t before_bytes = survey->before_bytes = *mdn_footer_before(control, block);
        if (before_bytes > block - control->first || before_bytes & MDN_BLOCK_FLAGS ||
            mdn_header(control, block - before_bytes) != before_bytes)
            return MIDDEN_REGION_DAMAGED;
    }
    return MIDDEN_REGION_OK;
}

/* Frees a surveyed block. Returns where the free space that it joins ends, or the top. A header
   that is known is changed or erased by flipping bits, which needs no key. */
MDN_ALWAYS_INLINE uint32_t mdn_step_release(struct mdn_view *view, uint32_t block,
                                            struct mdn_survey survey, bool is_lean)
{
    struct mdn_control *control = view->control;
    uint32_t end = block + mdn_header_bytes(survey.header);
    uint32_t first_header = survey.header;
    if (survey.header & MDN_BLOCK_FOLLOWS_FREE) {
        mdn_header_flip(control, block, survey.header);
        block -= first_header = survey.before_bytes;
        view->remove(control, block, survey.before_bytes);
    }
    if (is_lean || mdn_has_tally(control))
        mdn_tally_of(control)->used_bytes -= mdn_header_bytes(survey.header);
    if (end == control->top) {
        mdn_header_flip(control, block, first_header);
        if (!is_lean && control->rover >= block)
            control->rover = 0;
        return control->top = block;
    }
    if (survey.after_bytes) {
        view->remove(control, end, survey.after_bytes);
        if (!is_lean)
            mdn_header_flip(control, end, survey.after_bytes);
        end += survey.after_bytes;
    } else {
        mdn_header_flip(control, end, MDN_BLOCK_FOLLOWS_FREE);
    }
    if (!is_lean && control->rover - block < end - block)
        control->rover = block;
    mdn_header_flip(control, block, first_header ^ (end - block));
    *mdn_footer_before(control, end) = end - block;
    view->insert(control, block, end - block);
    return end;
}

MDN_ALWAYS_INLINE bool mdn_step_has_space(struct mdn_view *view, uint32_t bytes)
{
    return !mdn_rarely(bytes > view->control->room - view->control->top) ||
           (view->make_space && view->make_space(view, bytes));
}

/* Takes `bytes` from the start of the free space at an offset, or all of it if the rest would be
   too small for a block, and leaves its header to the caller. Returns how much, or 0 if there is
   too little. The block before the offset is not free. */
MDN_ALWAYS_INLINE uint32_t mdn_step_claim(struct mdn_view *view, uint32_t at, uint32_t bytes,
                                          bool is_lean)
{
    struct mdn_control *control = view->control;
    if (at == control->top) {
        if (!mdn_step_has_space(view, bytes))
            return 0;
        control->top = at + bytes;
        if (control->top > control->peak_top)
            control->peak_top = control->top;
    } else {
        uint32_t found_bytes = mdn_header(control, at);
        if (found_bytes & MDN_BLOCK_FLAGS || found_bytes < bytes)
            return 0;
        view->remove(control, at, found_bytes);
        uint32_t rest_bytes = found_bytes - bytes, end = at + found_bytes;
        if (rest_bytes >= MDN_SMALLEST_BLOCK_BYTES) {
            mdn_header_set(control, at + bytes, rest_bytes);
            *mdn_footer_before(control, end) = rest_bytes;
            view->insert(control, at + bytes, rest_bytes);
        } else {
            bytes = found_bytes;
            mdn_header_flip(control, end, MDN_BLOCK_FOLLOWS_FREE);
        }
    }
    if (is_lean || mdn_has_tally(control)) {
        struct mdn_tally *tally = mdn_tally_of(control);
        if ((tally->used_bytes += bytes) > tally->peak_used_bytes)
            tally->peak_used_bytes = tally->used_bytes;
    }
    return bytes;
}

#endif
