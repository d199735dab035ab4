/* Totals, the order of the holders, and growth since the base.

   Two profiles number their rows differently, and may be of different runs, so a site is known by
   a hash of its frames' names, and a holder by the way down to it. */
#include "cli/analysis/heap/digest.h"

#include <stdlib.h>
#include <string.h>

#include "cli/common/index.h"

enum { DEFAULT_ROWS = 10 };

void mdn_ranking_add(struct mdn_ranking *ranking, size_t row, int64_t score)
{
    if (score > 0)
        mdn_list_push(ranking, (struct mdn_ranked){score, row});
}

static int compare_ranked(const void *left, const void *right)
{
    const struct mdn_ranked *a = left, *b = right;
    if (a->score != b->score)
        return a->score > b->score ? -1 : 1;
    return (a->row > b->row) - (a->row < b->row);
}

void mdn_ranking_sort(struct mdn_ranking *ranking)
{
    if (ranking->count)
        qsort(ranking->at, ranking->count, sizeof *ranking->at, compare_ranked);
}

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
    return totals;
}

static void order_holders(struct mdn_digest *report)
{
    const struct mdn_profile *profile = report->profile;
    struct mdn_ranking ranking = {0};
    for (size_t i = 1; i < profile->holders.count; i++)
        if (profile->holders.at[i].held_blocks)
            mdn_ranking_add(&ranking, i, (int64_t)(profile->holders.at[i].held_bytes + 1));
    mdn_ranking_sort(&ranking);
    while (ranking.count--) {
        size_t row = ranking.at[ranking.count].row;
        struct mdn_digest_holder *parent = &report->holders[profile->holders.at[row].parent];
        report->holders[row].next_sibling = parent->first_child;
        parent->first_child = row;
    }
    free(ranking.at);
}

static uint64_t hash_name(const struct mdn_profile *profile, uint64_t name)
{
    return mdn_hash_text(basename(mdn_profile_text(profile, name)));
}

/* From malloc. */
static uint64_t *sign_sites(const struct mdn_profile *profile)
{
    uint64_t *frames = mdn_zeroed(profile->frames.count, sizeof *frames);
    uint64_t *stacks = mdn_zeroed(profile->stacks.count, sizeof *stacks);
    uint64_t *sites = mdn_zeroed(profile->sites.count, sizeof *sites);
    for (size_t i = 1; i < profile->frames.count; i++) {
        const struct mdn_profile_frame *frame = &profile->frames.at[i];
        uint64_t place =
            mdn_hash_pair(hash_name(profile, frame->line ? frame->file : frame->module),
                          frame->line ? frame->line : frame->offset);
        frames[i] = mdn_hash_pair(mdn_hash_text(mdn_profile_text(profile, frame->function)), place);
    }
    for (size_t i = 1; i < profile->stacks.count; i++)
        stacks[i] = mdn_hash_pair(stacks[profile->stacks.at[i].caller],
                                  frames[profile->stacks.at[i].frame]);
    for (size_t i = 1; i < profile->sites.count; i++)
        sites[i] =
            mdn_hash_pair(stacks[profile->sites.at[i].stack], profile->sites.at[i].collected + 1);
    free(frames);
    free(stacks);
    return sites;
}

static int64_t growth(uint64_t now, uint64_t before)
{
    return (int64_t)(now - before);
}

static void compare_sites(struct mdn_digest *report, const uint64_t *signs,
                          const uint64_t *base_signs)
{
    static const struct mdn_profile_site nothing;
    struct mdn_index rows = {0};
    for (size_t i = 1; i < report->base->sites.count; i++)
        *mdn_index_put(&rows, base_signs[i], 0) = i;
    for (size_t i = 1; i < report->profile->sites.count; i++) {
        uint64_t row = mdn_index_get(&rows, signs[i], 0);
        const struct mdn_profile_site *now = &report->profile->sites.at[i];
        const struct mdn_profile_site *before = row ? &report->base->sites.at[row] : &nothing;
        report->sites[i] = (struct mdn_digest_site){
            growth(now->live_bytes, before->live_bytes),
            growth(now->reachable_bytes, before->reachable_bytes),
            growth(now->lost_bytes, before->lost_bytes),
        };
    }
    free(rows.entries);
}

/* Ways to know a holder among its siblings, from the surest. Blocks may have been grouped by site
   in one profile and by size in the other, and threads have other ids in another run. */
enum { BY_ALL, BY_SITE, BY_SIZE, LIKENESSES };

static uint64_t sign_holder(const struct mdn_profile *profile, const uint64_t *site_signs,
                            size_t row, unsigned likeness)
{
    const struct mdn_profile_holder *holder = &profile->holders.at[row];
    uint64_t sign = mdn_hash_pair(holder->kind, likeness);
    sign = mdn_hash_pair(sign, hash_name(profile, holder->name));
    sign = mdn_hash_pair(sign, hash_name(profile, holder->module));
    sign = mdn_hash_pair(sign, likeness == BY_ALL ? holder->thread_id : 0);
    sign = mdn_hash_pair(sign, likeness == BY_SIZE ? 0 : site_signs[holder->site]);
    return mdn_hash_pair(sign, likeness == BY_SITE && holder->site ? 0 : holder->cell_bytes);
}

/* The base's holders, by parent and sign. Those that are alike are chained, the largest first. */
struct candidates {
    struct mdn_index firsts;
    size_t (*next)[LIKENESSES];
    bool *is_taken;
};

static struct candidates list_candidates(const struct mdn_profile *base, const uint64_t *signs)
{
    struct candidates candidates = {
        .next = mdn_zeroed(base->holders.count, sizeof *candidates.next),
        .is_taken = mdn_zeroed(base->holders.count, sizeof *candidates.is_taken)};
    struct mdn_ranking ranking = {0};
    for (size_t i = 1; i < base->holders.count; i++)
        mdn_ranking_add(&ranking, i, (int64_t)(base->holders.at[i].held_bytes + 1));
    mdn_ranking_sort(&ranking);
    while (ranking.count--) {
        size_t row = ranking.at[ranking.count].row;
        for (unsigned likeness = 0; likeness < LIKENESSES; likeness++) {
            uint64_t *first = mdn_index_put(&candidates.firsts, base->holders.at[row].parent,
                                            sign_holder(base, signs, row, likeness));
            candidates.next[row][likeness] = *first;
            *first = row;
        }
    }
    free(ranking.at);
    return candidates;
}

static size_t take_candidate(struct candidates *candidates, size_t parent, uint64_t sign,
                             unsigned likeness)
{
    size_t row = mdn_index_get(&candidates->firsts, parent, sign);
    while (row && candidates->is_taken[row])
        row = candidates->next[row][likeness];
    /* Or many holders that are alike would each walk past all that were taken before. */
    if (row)
        *mdn_index_put(&candidates->firsts, parent, sign) = row;
    candidates->is_taken[row] = true;
    return row;
}

static void compare_holders(struct mdn_digest *report, const uint64_t *signs,
                            const uint64_t *base_signs)
{
    const struct mdn_profile *profile = report->profile, *base = report->base;
    struct candidates candidates = list_candidates(base, base_signs);
    size_t *matches = mdn_zeroed(profile->holders.count, sizeof *matches);
    for (size_t row = 0; row < profile->holders.count; row++) {
        bool is_matched = !row || matches[row];
        report->holders[row].growth_bytes =
            growth(profile->holders.at[row].held_bytes,
                   is_matched ? base->holders.at[matches[row]].held_bytes : 0);
        for (unsigned likeness = 0; is_matched && likeness < LIKENESSES; likeness++)
            for (size_t child = report->holders[row].first_child; child;
                 child = report->holders[child].next_sibling)
                if (!matches[child])
                    matches[child] =
                        take_candidate(&candidates, matches[row],
                                       sign_holder(profile, signs, child, likeness), likeness);
    }
    free(matches);
    free(candidates.firsts.entries);
    free(candidates.next);
    free(candidates.is_taken);
}

struct mdn_digest mdn_digest_make(const struct mdn_profile *profile, const struct mdn_profile *base)
{
    struct mdn_digest report = {
        .profile = profile,
        .base = base,
        .totals = add_up(profile),
        .has_holders = profile->holders.count > 1,
        .compares_holders = base && profile->holders.count > 1 && base->holders.count > 1,
        .holders = mdn_zeroed(profile->holders.count, sizeof *report.holders),
        .sites = mdn_zeroed(profile->sites.count, sizeof *report.sites),
        .most_rows = DEFAULT_ROWS,
    };
    order_holders(&report);
    if (!base)
        return report;
    uint64_t *signs = sign_sites(profile), *base_signs = sign_sites(base);
    report.base_totals = add_up(base);
    compare_sites(&report, signs, base_signs);
    if (report.compares_holders)
        compare_holders(&report, signs, base_signs);
    free(signs);
    free(base_signs);
    return report;
}

void mdn_digest_free(struct mdn_digest *report)
{
    free(report->holders);
    free(report->sites);
}
