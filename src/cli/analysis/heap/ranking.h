/* Putting a profile's rows in order. */
#ifndef MDN_CLI_ANALYSIS_HEAP_RANKING_H
#define MDN_CLI_ANALYSIS_HEAP_RANKING_H

#include "cli/formats/profile_file.h"

/* Rows with a score above 0, the highest first. `at` is from malloc. */
struct mdn_ranking {
    struct mdn_ranked {
        int64_t score;
        size_t row;
    } * at;
    size_t count;
};

void mdn_ranking_add(struct mdn_ranking *ranking, size_t row, int64_t score);
void mdn_ranking_sort(struct mdn_ranking *ranking);

/* Every holder, the largest first. */
struct mdn_ranking mdn_rank_holders(const struct mdn_profile *profile);

/* 0 is none. */
struct mdn_holder_links {
    size_t first_child, next_sibling;
};

/* The tree of the holders that are ranked, with children in that order. From malloc. */
struct mdn_holder_links *mdn_link_holders(const struct mdn_profile *profile,
                                          const struct mdn_ranking *order);

#endif
