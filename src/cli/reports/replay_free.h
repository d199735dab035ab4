/* The free blocks of a trial's heap as the trace goes on, for its page. Where one ends and the next
   begins is known only to the policy, so the trace is run again and the heap is walked. */
#ifndef MDN_CLI_REPORTS_REPLAY_FREE_H
#define MDN_CLI_REPORTS_REPLAY_FREE_H

#include "cli/analysis/replay/trial.h"
#include "cli/common/memory.h"

/* A piece that is not live. Step N is the heap after N requests. */
struct mdn_spare_piece {
    uint32_t offset, bytes;
    enum midden_region_use use;
    uint32_t first_step, last_step; /* of the walks that found it */
};

/* Both lists are in order of step, and from malloc. */
struct mdn_spare_history {
    MDN_LIST(uint32_t) walked_steps;
    MDN_LIST(struct mdn_spare_piece) pieces;
};

/* Walks the heap at each step up to `steps` while that is cheap, and then at some; always at the
   last, and at the trace's peak. For a policy that can be walked, in the trial's buffer. */
struct mdn_spare_history mdn_spare_history_make(const struct mdn_trial *trial, size_t steps);

#endif
