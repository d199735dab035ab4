/* A trace that is accepted must add up, and must replay with no fault on any policy. */
#include <stdlib.h>

#include "cli/analysis/replay/trial.h"
#include "fuzz/target.h"

static void check_sums(const struct mdn_alloc_trace *trace)
{
    struct slot {
        bool is_live;
        uint64_t id, bytes;
    } *slots = calloc(trace->slot_count + 1, sizeof *slots);
    uint64_t live_bytes = 0, peak_bytes = 0;
    for (size_t i = 0; i < trace->request_count; i++) {
        struct mdn_request request = trace->requests[i];
        require(request.slot < trace->slot_count);
        struct slot *slot = &slots[request.slot];
        require(slot->is_live ? request.kind != MDN_REQUEST_ALLOC && slot->id == trace->ids[i]
                              : request.kind != MDN_REQUEST_RESIZE);
        require(mdn_alloc_trace_line(trace, i) > 0);
        live_bytes += request.bytes - slot->bytes;
        peak_bytes = live_bytes > peak_bytes ? live_bytes : peak_bytes;
        *slot = (struct slot){request.kind != MDN_REQUEST_FREE, trace->ids[i], request.bytes};
    }
    require(trace->peak_live_bytes == peak_bytes);
    free(slots);
}

/* The input's length picks the policy and the alignment. */
void fuzz_one(const uint8_t *data, size_t size)
{
    static _Alignas(16) char buffer[64 * KIB];
    struct mdn_alloc_trace trace = mdn_alloc_trace_read(file_holding(data, size));
    check_sums(&trace);

    struct mdn_policies policies = {0};
    require(!mdn_policies_add(&policies, "all"));
    struct mdn_policy *policy = &policies.items[size / 2 % policies.count];
    policy->options.alignment = size % 2 ? 8 : 16;
    struct mdn_trial trial = {
        .trace = &trace, .policy = policy, .buffer = buffer, .buffer_bytes = sizeof buffer};
    mdn_trial_verify(&trial);
    require(trial.outcome == MDN_TRIAL_OK || trial.outcome == MDN_TRIAL_NO_ROOM);
    free(policies.items);
    mdn_alloc_trace_destroy(&trace);
}
