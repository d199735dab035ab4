#include "block.h"

#include "steps.h"
#include "words.h"

/* Stray data that passes for a header nearly always claims a large size, so a large block must
   be followed by more good headers than a small one. In a small heap it hardly ever passes. */
enum { SUSPECT_BYTES = 16384, SUSPECT_HEAP_BYTES = 1 << 20, WITNESSES = 6 };

/* Sets the peak to the larger of an earlier one and the present use. */
static void count_peak(struct mdn_control *control, uint32_t earlier_peak)
{
    struct mdn_tally *tally = mdn_tally_of(control);
    if (mdn_has_tally(control))
        tally->peak_used_bytes =
            tally->used_bytes > earlier_peak ? tally->used_bytes : earlier_peak;
}

/* The size of the block here if it is free, or else 0. */
static inline uint32_t free_bytes_at(const struct mdn_control *control, uint32_t block)
{
    if (block == control->top)
        return 0;
    uint32_t header = mdn_header(control, block);
    return mdn_header_state(header) == MDN_BLOCK_FREE ? mdn_header_bytes(header) : 0;
}

MDN_INLINE uint32_t claim(struct mdn_view *view, uint32_t at, uint32_t bytes)
{
    return mdn_step_claim(view, at, bytes, false);
}

MDN_INLINE uint32_t release(struct mdn_view *view, uint32_t block, const struct mdn_survey *survey)
{
    return mdn_step_release(view, block, *survey, false);
}

uint32_t mdn_block_take(struct mdn_view *view, uint32_t bytes, uint32_t state)
{
    struct mdn_control *control = view->control;
    uint32_t block = view->find(view, bytes);
    if (!block)
        block = control->top;
    bytes = claim(view, block, bytes);
    if (!bytes)
        return 0;
    mdn_header_set(control, block, bytes | state);
    return block;
}

uint32_t mdn_block_release(struct mdn_view *view, uint32_t block)
{
    const struct mdn_control *control = view->control;
    uint32_t header = mdn_header(control, block);
    struct mdn_survey survey = {
        .header = header,
        .before_bytes = header & MDN_BLOCK_FOLLOWS_FREE ? *mdn_footer_before(control, block) : 0,
        .after_bytes = free_bytes_at(control, block + mdn_header_bytes(header)),
    };
    return release(view, block, &survey);
}

/* Cuts a block that is not free in two, and returns the second. */
static uint32_t split(struct mdn_control *control, uint32_t block, uint32_t first_bytes)
{
    uint32_t header = mdn_header(control, block);
    mdn_header_set(control, block, first_bytes | (header & MDN_BLOCK_FLAGS));
    mdn_header_set(control, block + first_bytes,
                   (mdn_header_bytes(header) - first_bytes) | mdn_header_state(header));
    return block + first_bytes;
}

void mdn_block_trim(struct mdn_view *view, uint32_t block, uint32_t bytes)
{
    if (mdn_block_bytes(view->control, block) - bytes >= MDN_SMALLEST_BLOCK_BYTES)
        mdn_block_release(view, split(view->control, block, bytes));
}

static uint32_t take_live(struct mdn_view *view, uint32_t bytes)
{
    if (view->find)
        return mdn_block_take(view, bytes, MDN_BLOCK_LIVE);
    void *block = view->alloc(view, bytes - MDN_HEADER_BYTES);
    return block ? mdn_offset_of(view->control, block) : 0;
}

uint32_t mdn_block_take_aligned(struct mdn_view *view, uint32_t bytes, uint32_t alignment)
{
    struct mdn_control *control = view->control;
    uint32_t slack = alignment + MDN_SMALLEST_BLOCK_BYTES;
    if (slack > control->limit || bytes > control->limit - slack)
        return 0;
    uint32_t earlier_peak = mdn_tally_of(control)->peak_used_bytes;
    uint32_t block = take_live(view, bytes + slack);
    if (!block)
        return 0;
    uint32_t gap = (uint32_t)(0 - (uintptr_t)mdn_at(control, block)) & (alignment - 1);
    if (gap) {
        uint32_t front = block;
        block = split(control, front, gap < MDN_SMALLEST_BLOCK_BYTES ? gap + alignment : gap);
        mdn_block_release(view, front);
    }
    mdn_block_trim(view, block, bytes);
    count_peak(control, earlier_peak);
    return block;
}

static bool resize_in_place(struct mdn_view *view, uint32_t block, uint32_t bytes)
{
    struct mdn_control *control = view->control;
    uint32_t header = mdn_header(control, block), old_bytes = mdn_header_bytes(header);
    if (bytes <= old_bytes) {
        mdn_block_trim(view, block, bytes);
        return true;
    }
    uint32_t added_bytes = claim(view, block + old_bytes, bytes - old_bytes);
    if (!added_bytes)
        return false;
    mdn_block_erase(control, block + old_bytes, block);
    mdn_header_set(control, block, header + added_bytes);
    return true;
}

uint32_t mdn_block_resize(struct mdn_view *view, uint32_t block, uint32_t bytes)
{
    struct mdn_control *control = view->control;
    uint32_t header = mdn_header(control, block), old_bytes = mdn_header_bytes(header);
    uint32_t end = block + old_bytes, after_bytes = free_bytes_at(control, end);
    if (!(header & MDN_BLOCK_FOLLOWS_FREE) || bytes <= old_bytes + after_bytes)
        return resize_in_place(view, block, bytes) ? block : 0;

    uint32_t before_bytes = *mdn_footer_before(control, block), start = block - before_bytes;
    uint32_t joined_bytes = before_bytes + old_bytes + after_bytes;
    if (bytes > joined_bytes &&
        (end != control->top || !mdn_step_has_space(view, bytes - joined_bytes)))
        return 0;

    uint32_t earlier_peak = mdn_tally_of(control)->peak_used_bytes;
    if (after_bytes)
        resize_in_place(view, block, old_bytes + after_bytes);
    view->remove(control, start, before_bytes);
    if (mdn_has_tally(control))
        mdn_tally_of(control)->used_bytes += before_bytes;
    mdn_block_erase(control, block, start);
    mdn_words_copy(mdn_at(control, start), mdn_at(control, block), old_bytes - MDN_HEADER_BYTES);
    mdn_header_set(control, start, joined_bytes | MDN_BLOCK_LIVE);
    resize_in_place(view, start, bytes);
    count_peak(control, earlier_peak);
    return start;
}

static bool has_witnesses(const struct mdn_control *control, uint32_t block)
{
    for (int i = 0; i < WITNESSES && block != control->top; i++) {
        uint32_t header = mdn_header(control, block);
        if (!mdn_header_fits(control, block, header))
            return false;
        block += mdn_header_bytes(header);
    }
    return true;
}

MDN_INLINE enum midden_region_error verify(const struct mdn_control *control, uint32_t block,
                                           uint32_t state, struct mdn_survey *survey)
{
    enum midden_region_error error = mdn_step_verify(control, block, state, survey, false);
    if (!error && mdn_rarely(survey->header >= SUSPECT_BYTES) &&
        control->top >= SUSPECT_HEAP_BYTES &&
        !has_witnesses(control, block + mdn_header_bytes(survey->header)))
        return MIDDEN_REGION_DAMAGED;
    return error;
}

enum midden_region_error mdn_block_verify(const struct mdn_control *control, uint32_t block,
                                          uint32_t state)
{
    struct mdn_survey survey;
    return verify(control, block, state, &survey);
}

void *mdn_block_alloc(struct mdn_view *view, size_t size)
{
    uint32_t bytes = mdn_block_bytes_for(view->control, size);
    uint32_t block = bytes ? mdn_block_take(view, bytes, MDN_BLOCK_LIVE) : 0;
    return block ? mdn_at(view->control, block) : NULL;
}

enum midden_region_error mdn_block_free(struct mdn_view *view, uint32_t offset)
{
    struct mdn_survey survey;
    enum midden_region_error error = verify(view->control, offset, MDN_BLOCK_LIVE, &survey);
    if (!error)
        release(view, offset, &survey);
    return error;
}

struct mdn_verdict mdn_block_examine(const struct mdn_control *control, uint32_t offset)
{
    return (struct mdn_verdict){
        .error = mdn_block_verify(control, offset, MDN_BLOCK_LIVE),
        .usable_bytes = mdn_block_bytes(control, offset) - MDN_HEADER_BYTES,
    };
}
