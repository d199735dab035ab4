#include "cli/reports/replay_free.h"

/* Walks are paid for in visits to pieces. Half of the allowance is there from the start, so that a
   short trace has every step; the rest comes in evenly. What is kept also takes room in the page.
 */
enum { ALLOWANCE = 60000000, COST_OF_WALK = 16, COST_OF_KEEPING = 64 };

struct positions {
    size_t *at;
    size_t count;
};

struct walk {
    struct mdn_spare_history *history;
    uint32_t step;
    size_t start, end;           /* of the blocks */
    struct positions last, next; /* of the pieces that each walk has found, by address */
    size_t passed;               /* of `last` */
    int64_t cost;
};

static bool visit(const struct midden_region_piece *piece, void *context)
{
    struct walk *walk = context;
    walk->cost++;
    if (piece->use == MIDDEN_REGION_LIVE || piece->offset < walk->start ||
        piece->offset >= walk->end)
        return piece->offset < walk->end;
    struct mdn_spare_piece *pieces = walk->history->pieces.at;
    while (walk->passed < walk->last.count &&
           pieces[walk->last.at[walk->passed]].offset < piece->offset)
        walk->passed++;
    struct mdn_spare_piece *known =
        walk->passed < walk->last.count ? &pieces[walk->last.at[walk->passed]] : NULL;
    if (known && known->offset == piece->offset && known->bytes == piece->bytes &&
        known->use == piece->use) {
        known->last_step = walk->step;
        mdn_list_push(&walk->next, walk->last.at[walk->passed]);
        return true;
    }
    struct mdn_spare_piece fresh = {(uint32_t)piece->offset, (uint32_t)piece->bytes, piece->use,
                                    walk->step, walk->step};
    size_t position = mdn_list_push(&walk->history->pieces, fresh);
    mdn_list_push(&walk->next, position);
    walk->cost += COST_OF_KEEPING;
    return true;
}

static void walk_heap(struct walk *walk, const struct midden_region *region, size_t step)
{
    walk->step = (uint32_t)step;
    walk->end = midden_region_extent(region);
    walk->passed = 0;
    walk->cost = COST_OF_WALK;
    midden_region_walk(region, visit, walk);
    mdn_list_push(&walk->history->walked_steps, walk->step);
    free(walk->last.at);
    walk->last = walk->next;
    walk->next = (struct positions){0};
}

struct mdn_spare_history mdn_spare_history_make(const struct mdn_trial *trial, size_t steps)
{
    const struct mdn_alloc_trace *trace = trial->trace;
    struct mdn_spare_history history = {0};
    struct midden_region region;
    if (!mdn_trial_start(trial, &region))
        return history;
    struct walk walk = {&history, .start = midden_region_extent(&region)};
    bool reaches_peak = trace->peak_step > steps && trace->peak_step <= trial->requests_done;
    size_t end = reaches_peak ? trace->peak_step : steps;
    void **blocks = mdn_zeroed(trace->slot_count, sizeof *blocks);
    int64_t credit = ALLOWANCE / 2, income = ALLOWANCE / 2 / (int64_t)(steps + 1);
    for (size_t step = 0;; step++) {
        credit += income;
        if ((step < steps && credit > 0) || step == steps || step == trace->peak_step) {
            walk_heap(&walk, &region, step);
            credit -= walk.cost;
        }
        if (step == end)
            break;
        struct mdn_request request = trace->requests[step];
        void **block = &blocks[request.slot];
        if (request.kind == MDN_REQUEST_FREE) {
            midden_region_free(&region, *block);
            *block = NULL;
        } else {
            *block = midden_region_realloc(&region, *block, request.bytes);
        }
    }
    free(blocks);
    free(walk.last.at);
    return history;
}
