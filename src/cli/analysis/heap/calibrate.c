/* Correcting the samples by the count.

   A graph says exactly how many blocks of each size class are in use. Where a class has enough
   samples, their weights are scaled to add up to that, as a survey is weighted to a census. Only
   the split of a class between its sites is then left to chance. With fewer samples, the count
   only limits what they can stand for. So it does if sampling began late, when the
   class has blocks that never had a chance. */
#include <stdlib.h>

#include "cli/analysis/heap/parts.h"

enum { LEAST_SAMPLES = 4 };

struct stratum {
    uint64_t blocks, certain, samples, weight;
};

static struct stratum *stratum_of(struct stratum *strata, const struct mdn_reach *reach,
                                  uint32_t cell)
{
    return &strata[mdn_shape_class(&reach->shapes.at[reach->cells[cell].shape])];
}

static void scale_weights(const struct mdn_reach *reach, struct mdn_samples *samples, bool is_late)
{
    struct stratum strata[MDN_SHAPE_CLASSES] = {0};
    for (size_t i = 1; i < reach->shapes.count; i++)
        strata[mdn_shape_class(&reach->shapes.at[i])].blocks += reach->shapes.at[i].blocks;
    for (const struct mdn_graph_sample *at = samples->at; at < samples->at + samples->count; at++) {
        struct stratum *stratum = stratum_of(strata, reach, at->cell);
        bool is_certain = at->weight == MDN_WEIGHT_ONE;
        stratum->certain += is_certain;
        stratum->samples += !is_certain;
        stratum->weight += is_certain ? 0 : at->weight;
    }
    for (struct mdn_graph_sample *at = samples->at; at < samples->at + samples->count; at++) {
        const struct stratum *stratum = stratum_of(strata, reach, at->cell);
        if (at->weight == MDN_WEIGHT_ONE || !stratum->weight)
            continue;
        double share = (double)at->weight / (double)stratum->weight;
        double blocks = (double)mdn_excess(stratum->blocks, stratum->certain);
        uint64_t weight = (uint64_t)(share * blocks * (double)MDN_WEIGHT_ONE + 0.5);
        at->weight =
            is_late || stratum->samples < LEAST_SAMPLES ? mdn_min(weight, at->weight) : weight;
    }
}

/* A figure that includes the live blocks gets the same correction. */
static uint64_t corrected(uint64_t figure, uint64_t estimate, uint64_t better)
{
    return mdn_excess(figure, estimate) + better;
}

void mdn_study_calibrate(struct mdn_profile *profile, const struct mdn_reach *reach,
                         struct mdn_samples *samples)
{
    struct {
        uint64_t bytes, slack_bytes, weight;
    } *live = mdn_zeroed(profile->sites.count, sizeof *live);
    scale_weights(reach, samples, profile->summary.is_late);
    for (const struct mdn_graph_sample *at = samples->at; at < samples->at + samples->count; at++) {
        uint64_t cell_bytes = reach->shapes.at[reach->cells[at->cell].shape].cell_bytes;
        live[at->site].bytes += mdn_weigh(at->bytes, at->weight);
        live[at->site].slack_bytes += mdn_weigh(cell_bytes - at->bytes, at->weight);
        live[at->site].weight += at->weight;
    }
    uint64_t live_bytes = 0, at_peak_bytes = 0;
    for (size_t i = 1; i < profile->sites.count; i++) {
        struct mdn_profile_site *site = &profile->sites.at[i];
        uint64_t blocks = mdn_weigh(1, live[i].weight);
        if (site->at_peak_bytes >= site->live_bytes)
            site->at_peak_bytes = corrected(site->at_peak_bytes, site->live_bytes, live[i].bytes);
        site->peak_bytes = mdn_max(corrected(site->peak_bytes, site->live_bytes, live[i].bytes),
                                   site->at_peak_bytes);
        site->total_bytes = corrected(site->total_bytes, site->live_bytes, live[i].bytes);
        site->total_blocks = corrected(site->total_blocks, site->live_blocks, blocks);
        site->live_bytes = live[i].bytes;
        site->live_blocks = blocks;
        site->slack_bytes = live[i].slack_bytes;
        live_bytes += site->live_bytes;
        at_peak_bytes += site->at_peak_bytes;
    }
    if (live_bytes > at_peak_bytes) {
        profile->summary.peak_ns = profile->summary.elapsed_ns;
        for (size_t i = 1; i < profile->sites.count; i++)
            profile->sites.at[i].at_peak_bytes = profile->sites.at[i].live_bytes;
    }
    free(live);
}
