/* Growth since an earlier profile, the base. */
#ifndef MDN_CLI_ANALYSIS_HEAP_GROWTH_H
#define MDN_CLI_ANALYSIS_HEAP_GROWTH_H

#include "cli/formats/profile_file.h"

struct mdn_site_growth {
    int64_t growth_bytes, reachable_growth_bytes, lost_growth_bytes;
};

/* By the profile's rows, and from malloc. The holders' is 0 unless both profiles have holders. */
struct mdn_growth {
    struct mdn_site_growth *sites;
    int64_t *holder_bytes;
};

/* Adds to the profile, a copy, an empty row for each site and holder that only the base has. */
struct mdn_growth mdn_growth_since(struct mdn_profile *profile, const struct mdn_profile *base);

#endif
