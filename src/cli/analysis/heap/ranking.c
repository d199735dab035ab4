#include "cli/analysis/heap/ranking.h"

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

struct mdn_ranking mdn_rank_holders(const struct mdn_profile *profile)
{
    struct mdn_ranking ranking = {0};
    for (size_t i = 1; i < profile->holders.count; i++)
        mdn_ranking_add(&ranking, i, (int64_t)(profile->holders.at[i].held_bytes + 1));
    mdn_ranking_sort(&ranking);
    return ranking;
}

struct mdn_holder_links *mdn_link_holders(const struct mdn_profile *profile,
                                          const struct mdn_ranking *order)
{
    struct mdn_holder_links *links = mdn_zeroed(profile->holders.count, sizeof *links);
    for (size_t i = order->count; i-- > 0;) {
        size_t row = order->at[i].row;
        struct mdn_holder_links *parent = &links[profile->holders.at[row].parent];
        links[row].next_sibling = parent->first_child;
        parent->first_child = row;
    }
    return links;
}
