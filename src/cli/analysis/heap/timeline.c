/* A stored timeline is what the process noted as it ran. Its live bytes are raw estimates, which a
   snapshot has since corrected in the totals, and each pause is entered in the step where it ended.
 */
#include "cli/analysis/heap/timeline.h"

#include "os/base.h"

/* What does not fit in a step took place in those before it. */
static void spread_pauses(struct mdn_profile_moment *moments, size_t count)
{
    for (size_t i = count; --i > 0;) {
        uint64_t step_ns = mdn_excess(moments[i].time_ns, moments[i - 1].time_ns);
        uint64_t earlier_ns = mdn_excess(moments[i].pause_ns, step_ns);
        moments[i].pause_ns -= earlier_ns;
        moments[i - 1].pause_ns += earlier_ns;
    }
}

/* The heap is counted, so it limits each estimate. */
static void scale_to_peak(struct mdn_profile_moment *moments, size_t count, uint64_t peak_bytes)
{
    uint64_t highest_bytes = 1;
    for (size_t i = 0; i < count; i++)
        highest_bytes = mdn_max(highest_bytes, moments[i].live_bytes);
    for (size_t i = 0; i < count; i++) {
        __extension__ unsigned __int128 product =
            (unsigned __int128)moments[i].live_bytes * peak_bytes;
        moments[i].live_bytes = mdn_min((uint64_t)(product / highest_bytes), moments[i].heap_bytes);
    }
}

void mdn_timeline_settle(struct mdn_profile *profile, const struct mdn_profile_site *sum)
{
    struct mdn_profile_moment *moments = profile->moments.at;
    size_t count = profile->moments.count;
    if (!count)
        return;
    spread_pauses(moments, count);
    scale_to_peak(moments, count, sum->at_peak_bytes);
    moments[count - 1].live_bytes = mdn_max(moments[count - 1].live_bytes, sum->live_bytes);
    moments[mdn_profile_moment_at(profile, profile->summary.peak_ns)].live_bytes =
        sum->at_peak_bytes;
}
