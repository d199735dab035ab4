/* Which sites a group's blocks came from.

   A group is mostly the blocks of one size, and several sites may make those. A sample stands for
   itself. The blocks that were not sampled are shared out by the weights of the samples that were
   taken by chance, or if there are none, among those that were certain.

   If sampling began late, the samples stand for no more than their weights. The rest of the group
   is a share with no site. */
#include "cli/analysis/heap/parts.h"

/* What a group has yet to share out, and the claims that are still to be met. */
struct remainder {
    uint64_t bytes, blocks;
    uint64_t samples, chance_weight;
};

static uint64_t take(uint64_t *left, uint64_t claim, uint64_t claims)
{
    __extension__ unsigned __int128 product = (unsigned __int128)*left * claim;
    uint64_t taken = (uint64_t)(product / claims);
    *left -= taken;
    return taken;
}

/* The last claim takes all that is left, so a group's shares add up to it exactly. */
static void share_out(struct mdn_share *share, struct remainder *left)
{
    uint64_t samples = share->blocks;
    uint64_t claim = left->chance_weight ? share->chance_weight : samples;
    uint64_t claims = left->chance_weight ? left->chance_weight : left->samples;
    share->bytes += take(&left->bytes, claim, claims);
    share->blocks += take(&left->blocks, claim, claims);
    left->samples -= samples;
    left->chance_weight -= share->chance_weight;
}

static void share_by_weight(struct mdn_share *share, struct remainder *left, uint64_t cell_bytes)
{
    uint64_t blocks = mdn_min(mdn_weigh(1, share->chance_weight), left->blocks);
    uint64_t bytes =
        blocks == left->blocks ? left->bytes : mdn_min(blocks * cell_bytes, left->bytes);
    share->blocks += blocks;
    share->bytes += bytes;
    left->blocks -= blocks;
    left->bytes -= bytes;
}

static void share_late(struct mdn_shares *shares, const struct mdn_reach *reach,
                       struct remainder *remainders)
{
    for (size_t i = 0; i < shares->count; i++)
        share_by_weight(&shares->at[i], &remainders[shares->at[i].group],
                        reach->groups.at[shares->at[i].group].cell_bytes);
    for (uint32_t group = 0; group < reach->groups.count; group++)
        if (remainders[group].blocks)
            mdn_list_push(shares, (struct mdn_share){group, 0, remainders[group].bytes,
                                                     remainders[group].blocks, 0});
}

struct mdn_shares mdn_study_shares(const struct mdn_reach *reach, const struct mdn_samples *samples,
                                   bool is_late)
{
    struct mdn_shares shares = {0};
    struct mdn_index numbers = {0};
    struct remainder *remainders = mdn_reach_table(reach->groups.count, sizeof *remainders);
    for (size_t i = 0; i < samples->count; i++) {
        struct mdn_graph_sample sample = samples->at[i];
        uint32_t group = reach->cells[sample.cell].group;
        uint64_t *number = mdn_index_put(&numbers, group, sample.site);
        if (!*number)
            *number =
                1 + mdn_list_push(&shares, (struct mdn_share){.group = group, .site = sample.site});
        struct mdn_share *share = &shares.at[*number - 1];
        struct remainder *left = &remainders[group];
        if (!left->samples) {
            left->bytes = reach->groups.at[group].bytes;
            left->blocks = reach->groups.at[group].blocks;
        }
        uint64_t chance_weight = mdn_excess(sample.weight, MDN_WEIGHT_ONE);
        share->bytes += sample.bytes;
        share->blocks++;
        share->chance_weight += chance_weight;
        *left =
            (struct remainder){mdn_excess(left->bytes, sample.bytes), mdn_excess(left->blocks, 1),
                               left->samples + 1, left->chance_weight + chance_weight};
    }
    if (is_late)
        share_late(&shares, reach, remainders);
    else
        for (size_t i = 0; i < shares.count; i++)
            share_out(&shares.at[i], &remainders[shares.at[i].group]);
    free(numbers.entries);
    free(remainders);
    return shares;
}
