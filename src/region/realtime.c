/* The realtime policy: the block layer and the bins, and nothing else. A request has no loop, bar
   copying and zeroing. To keep the code and the longest path short, it looks at one block of its
   own bin, a block grows only forwards, and a free trusts its two neighbours as witnesses. */
#include "bins.h"
#include "inspector.h"
#include "request.h"
#include "steps.h"
#include "words.h"

struct MDN_OVERLAY state {
    mdn_word filled[MDN_BIN_WORDS], heads[];
};

MDN_ALWAYS_INLINE struct mdn_bins bins_of(const struct mdn_control *control)
{
    struct state *state = mdn_policy_state(control);
    return (struct mdn_bins){state->filled, state->heads, .summary = NULL, .probes = 1};
}

static uint32_t state_bytes(uint32_t limit)
{
    return (uint32_t)sizeof(struct state) + mdn_bin_heads_bytes(limit);
}

static void insert(struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    mdn_bins_insert(control, bins_of(control), block, bytes);
}

static void withdraw(struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    mdn_bins_remove(control, bins_of(control), block, bytes);
}

static MDN_APART uint32_t claim(struct mdn_view *view, uint32_t at, uint32_t bytes)
{
    return mdn_step_claim(view, at, bytes, true);
}

static MDN_APART uint32_t bytes_for(const struct mdn_control *control, size_t size)
{
    return mdn_block_bytes_for(control, size);
}

static void *alloc(struct mdn_view *view, size_t size)
{
    struct mdn_control *control = view->control;
    uint32_t bytes = bytes_for(control, size);
    if (!bytes)
        return NULL;
    uint32_t block = mdn_bins_find(control, bins_of(control), bytes);
    if (!block)
        block = control->top;
    bytes = claim(view, block, bytes);
    if (!bytes)
        return NULL;
    mdn_header_set(control, block, bytes | MDN_BLOCK_LIVE);
    return mdn_at(control, block);
}

/* One function does all three, so that a free reads each header once and makes no further call. */
enum errand { VERIFY, FREE, FREE_OR_REPORT };

static MDN_APART enum midden_region_error visit(struct mdn_view *view, void *pointer,
                                                enum errand errand)
{
    const struct mdn_control *control = view->control;
    uint32_t block = mdn_offset_of(control, pointer);
    struct mdn_survey survey;
    enum midden_region_error error;
    if (mdn_rarely(!mdn_region_could_hold(control, pointer))) {
        error = pointer ? mdn_region_stray_error(control, pointer) : MIDDEN_REGION_OK;
    } else {
        error = mdn_step_verify(control, block, MDN_BLOCK_LIVE, &survey, true);
        if (!error && errand != VERIFY)
            mdn_step_release(view, block, survey, true);
    }
    return error && errand == FREE_OR_REPORT ? mdn_region_report(view, error, pointer) : error;
}

static enum midden_region_error free_block(struct mdn_view *view, uint32_t offset)
{
    return visit(view, mdn_at(view->control, offset), FREE);
}

static enum midden_region_error front_free(struct mdn_view *view, void *block)
{
    return visit(view, block, FREE_OR_REPORT);
}

static void *resize(struct mdn_view *view, struct mdn_region_request *request)
{
    struct mdn_control *control = view->control;
    void *old = request->old;
    uint32_t bytes = bytes_for(control, request->size);
    request->error = visit(view, old, VERIFY);
    if (request->error || !bytes)
        return NULL;

    uint32_t block = mdn_offset_of(control, old), old_bytes = mdn_block_bytes(control, block);
    if (bytes > old_bytes) {
        uint32_t added_bytes = claim(view, block + old_bytes, bytes - old_bytes);
        if (added_bytes) {
            mdn_header_flip(control, block, old_bytes ^ (old_bytes + added_bytes));
            return old;
        }
        void *moved = alloc(view, request->size);
        if (moved) {
            mdn_words_copy(moved, old, old_bytes - MDN_HEADER_BYTES);
            free_block(view, block);
        }
        return moved;
    }
    if (old_bytes - bytes >= MDN_SMALLEST_BLOCK_BYTES) {
        mdn_header_flip(control, block, old_bytes ^ bytes);
        mdn_header_set(control, block + bytes, (old_bytes - bytes) | MDN_BLOCK_LIVE);
        free_block(view, block + bytes);
    }
    return old;
}

void midden_region_realtime(struct midden_region *region)
{
    struct mdn_view *view = mdn_words_zero(region, sizeof *view);
    view->policy = MDN_POLICY_REALTIME;
    view->state_bytes = state_bytes;
    view->front_alloc = view->alloc = alloc;
    view->front_free = front_free;
    view->free = free_block;
    view->resize = resize;
    view->insert = insert;
    view->remove = withdraw;
}

static uint32_t sure_bytes(const struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    return mdn_bins_sure_bytes(control, bins_of(control), block, bytes);
}

struct mdn_region_fault mdn_check_realtime(const struct mdn_control *control,
                                           struct mdn_region_census census)
{
    return mdn_bins_check(control, bins_of(control), census.free_blocks);
}

struct mdn_inspector mdn_inspect_realtime(void)
{
    return (struct mdn_inspector){.sure_bytes = sure_bytes};
}
