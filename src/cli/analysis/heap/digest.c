#include "cli/analysis/heap/digest.h"

#include <stdlib.h>

#include "cli/analysis/heap/timeline.h"
#include "os/base.h"

enum { DEFAULT_ROWS = 10 };

static struct mdn_digest_totals add_up(const struct mdn_profile *profile)
{
    struct mdn_digest_totals totals = {0};
    for (size_t i = 1; i < profile->sites.count; i++) {
        const struct mdn_profile_site *site = &profile->sites.at[i];
        totals.sites.samples += site->samples;
        totals.sites.live_bytes += site->live_bytes;
        totals.sites.live_blocks += site->live_blocks;
        totals.sites.slack_bytes += site->slack_bytes;
        totals.sites.at_peak_bytes += site->at_peak_bytes;
        totals.sites.total_bytes += site->total_bytes;
        totals.sites.total_blocks += site->total_blocks;
    }
    for (size_t i = 1; i < profile->holders.count; i++) {
        if (profile->holders.at[i].kind == MDN_HOLDER_LOST)
            totals.lost = profile->holders.at[i];
        if (profile->holders.at[i].kind == MDN_HOLDER_GARBAGE)
            totals.garbage = profile->holders.at[i];
    }
    for (size_t i = 0; i < profile->pauses.count; i++)
        totals.pauses += profile->pauses.at[i].count;
    totals.peak_heap_bytes = profile->summary.heap_bytes;
    for (size_t i = 0; i < profile->moments.count; i++)
        totals.peak_heap_bytes = mdn_max(totals.peak_heap_bytes, profile->moments.at[i].heap_bytes);
    return totals;
}

/* Leaves out those that hold nothing, and held nothing in the base. */
static struct mdn_digest_holder *order_holders(const struct mdn_profile *profile,
                                               const int64_t *growth_bytes)
{
    struct mdn_ranking all = mdn_rank_holders(profile), shown = {all.at, 0};
    for (size_t i = 0; i < all.count; i++)
        if (profile->holders.at[all.at[i].row].held_blocks || growth_bytes[all.at[i].row])
            shown.at[shown.count++] = all.at[i];
    struct mdn_holder_links *links = mdn_link_holders(profile, &shown);
    struct mdn_digest_holder *holders = mdn_zeroed(profile->holders.count, sizeof *holders);
    for (size_t i = 0; i < profile->holders.count; i++)
        holders[i] = (struct mdn_digest_holder){links[i].first_child, links[i].next_sibling,
                                                growth_bytes[i]};
    free(links);
    free(all.at);
    return holders;
}

struct mdn_digest mdn_digest_make(const struct mdn_profile *profile, const struct mdn_profile *base)
{
    struct mdn_digest report = {
        .profile = mdn_zeroed(1, sizeof *profile),
        .base = base,
        .totals = add_up(profile),
        .has_holders = profile->holders.count > 1,
        .compares_holders = base && profile->holders.count > 1 && base->holders.count > 1,
        .most_rows = DEFAULT_ROWS,
    };
    *report.profile = mdn_profile_copy(profile);
    mdn_timeline_settle(report.profile, &report.totals.sites);
    struct mdn_growth growth;
    if (base) {
        report.base_totals = add_up(base);
        growth = mdn_growth_since(report.profile, base);
    } else {
        growth.sites = mdn_zeroed(profile->sites.count, sizeof *growth.sites);
        growth.holder_bytes = mdn_zeroed(profile->holders.count, sizeof *growth.holder_bytes);
    }
    report.sites = growth.sites;
    report.holders = order_holders(report.profile, growth.holder_bytes);
    free(growth.holder_bytes);
    return report;
}

void mdn_digest_free(struct mdn_digest *report)
{
    mdn_profile_free(report->profile);
    free(report->profile);
    free(report->holders);
    free(report->sites);
}
