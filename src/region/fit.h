/* First, next and best fit, for the policies that search. They differ in where a search starts,
   which is the policy's business, and in when it ends. */
#ifndef MDN_REGION_FIT_H
#define MDN_REGION_FIT_H

#include "block.h"

struct mdn_fit_search {
    uint32_t wanted_bytes;
    uint32_t block, bytes; /* the best so far */
};

/* Offers a free block, and says whether the search is over. */
static inline bool mdn_search_offer(const struct mdn_control *control,
                                    struct mdn_fit_search *search, uint32_t block, uint32_t bytes)
{
    if (bytes < search->wanted_bytes || (search->block && bytes >= search->bytes))
        return false;
    search->block = block;
    search->bytes = bytes;
    return control->fit != MIDDEN_REGION_BEST_FIT || bytes == search->wanted_bytes;
}

#endif
