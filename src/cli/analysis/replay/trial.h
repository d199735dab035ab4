/* One trace on one policy. It is run once with every block checked (verify.c), and then, if that
   went well, several times against the clock (timing.c). */
#ifndef MDN_CLI_ANALYSIS_REPLAY_TRIAL_H
#define MDN_CLI_ANALYSIS_REPLAY_TRIAL_H

#include "cli/analysis/replay/policies.h"
#include "cli/formats/trace.h"

enum mdn_outcome { MDN_TRIAL_OK, MDN_TRIAL_OVER_BUDGET, MDN_TRIAL_NO_ROOM, MDN_TRIAL_FAILED };

/* Where a request left its block, and the heap's extent after it. */
struct mdn_placement {
    uint32_t offset, usable_bytes, extent;
};

struct mdn_trial {
    const struct mdn_alloc_trace *trace;
    const struct mdn_policy *policy;
    void *buffer;
    size_t buffer_bytes;
    double budget_seconds;            /* of CPU time for the checked run; 0 for no limit */
    struct mdn_placement *placements; /* NULL, or to be filled in for the first requests */
    size_t placement_count;

    enum mdn_outcome outcome;
    const char *fault; /* if it failed */
    /* Counted from 1, or 0 for none: the request that it failed at, and the latest one for a block
       that was overlapped or changed. */
    size_t fault_request, other_request;
    size_t requests_done;
    size_t control_bytes; /* before the first block */
    size_t peak_heap_bytes;
    /* At the trace's peak, as shares of the heap's extent. */
    double internal_fragmentation, external_fragmentation;
    double ns_per_request;
    uint64_t slowest_ns;
    size_t slowest_request; /* counted from 1 */
};

void mdn_trial_verify(struct mdn_trial *trial);
void mdn_trial_time(struct mdn_trial *trial);

static inline bool mdn_trial_start(const struct mdn_trial *trial, struct midden_region *region)
{
    return midden_region_create(region, trial->buffer, trial->buffer_bytes, trial->policy->code,
                                &trial->policy->options) == MIDDEN_REGION_OK;
}

/* progress.c. Tells standard error how far a trial is, once the command has run a while. */
void mdn_progress_show(const struct mdn_trial *trial, const char *activity, size_t done);
void mdn_progress_clear(void);

#endif
