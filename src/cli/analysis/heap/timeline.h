/* Making a profile's timeline agree with its totals. */
#ifndef MDN_CLI_ANALYSIS_HEAP_TIMELINE_H
#define MDN_CLI_ANALYSIS_HEAP_TIMELINE_H

#include "cli/formats/profile_file.h"

/* `sum` is that of its sites. */
void mdn_timeline_settle(struct mdn_profile *profile, const struct mdn_profile_site *sum);

#endif
