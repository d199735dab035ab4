/* A profile made ready to be shown: with totals, its holders in order, and growth. */
#ifndef MDN_CLI_ANALYSIS_HEAP_DIGEST_H
#define MDN_CLI_ANALYSIS_HEAP_DIGEST_H

#include <stdbool.h>

#include "cli/analysis/heap/growth.h"
#include "cli/analysis/heap/ranking.h"

struct mdn_digest_totals {
    struct mdn_profile_site sites;           /* their sum: estimates */
    struct mdn_profile_holder lost, garbage; /* counted, like holder 0 */
    uint64_t pauses, peak_heap_bytes;
};

/* Children are in order of size. 0 is none. */
struct mdn_digest_holder {
    size_t first_child, next_sibling;
    int64_t growth_bytes;
};

struct mdn_digest {
    struct mdn_profile *profile;    /* a copy, with an empty row for all that only the base has */
    const struct mdn_profile *base; /* or NULL */
    struct mdn_digest_totals totals, base_totals;
    bool has_holders;
    bool compares_holders; /* the base has them too */
    struct mdn_digest_holder *holders;
    struct mdn_site_growth *sites;
    size_t most_rows; /* of each list, in text */
};

struct mdn_digest mdn_digest_make(const struct mdn_profile *profile,
                                  const struct mdn_profile *base);
void mdn_digest_free(struct mdn_digest *report);

/* names.c. Strings are from malloc. */

/* "function", or "module+0x1234". */
char *mdn_digest_function(const struct mdn_profile *profile, uint64_t frame);

/* That, with "(file.c:12)" or "(module)". */
char *mdn_digest_frame(const struct mdn_profile *profile, uint64_t frame);

/* The frame that best says what a site allocates: its innermost, but for wrappers of malloc. */
uint64_t mdn_digest_telling_frame(const struct mdn_profile *profile, uint64_t site);

/* Its innermost frame that a perf map named, or 0: the script that an interpreter was running. */
uint64_t mdn_digest_generated_frame(const struct mdn_profile *profile, uint64_t site);

/* From those two frames. */
char *mdn_digest_site_name(const struct mdn_profile *profile, uint64_t site);
char *mdn_digest_holder_name(const struct mdn_profile *profile, size_t holder);

/* "snapshot", "exit", "death" or "checkpoint". */
const char *mdn_digest_occasion(const struct mdn_profile *profile);

#endif
