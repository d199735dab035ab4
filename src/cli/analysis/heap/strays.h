/* Pairing the sites of two builds whose stacks differ. */
#ifndef MDN_CLI_ANALYSIS_HEAP_STRAYS_H
#define MDN_CLI_ANALYSIS_HEAP_STRAYS_H

#include "cli/formats/profile_file.h"

/* `pairs` has the profile's row for each of the base's sites, or 0. This fills in more. */
void mdn_pair_strays(const struct mdn_profile *profile, const struct mdn_profile *base,
                     size_t *pairs);

#endif
