/* Knowing the same code in two profiles, though it may have been rebuilt in between. */
#ifndef MDN_CLI_ANALYSIS_HEAP_PAIRING_H
#define MDN_CLI_ANALYSIS_HEAP_PAIRING_H

#include "cli/formats/profile_file.h"

static inline bool mdn_is_one_process(const struct mdn_profile *a, const struct mdn_profile *b)
{
    return a->summary.process_id == b->summary.process_id &&
           a->summary.start_unix_ns == b->summary.start_unix_ns;
}

/* For each of the base's stacks, the same one of the profile's, or 0. From malloc. */
size_t *mdn_pair_stacks(const struct mdn_profile *profile, const struct mdn_profile *base);

/* It stays the same when a library gets a new version, or the program a new name. */
uint64_t mdn_module_identity(const struct mdn_profile *profile, uint64_t module);

/* By its name, or else its module's. */
uint64_t mdn_function_identity(const struct mdn_profile *profile,
                               const struct mdn_profile_frame *frame);

#endif
