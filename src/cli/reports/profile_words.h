/* What the text and the page both say, so that they say it alike. */
#ifndef MDN_CLI_REPORTS_PROFILE_WORDS_H
#define MDN_CLI_REPORTS_PROFILE_WORDS_H

#include "cli/analysis/heap/digest.h"

/* html/page.js writes numbers in the same way. */
struct mdn_figure {
    char text[40];
};

struct mdn_figure mdn_figure_size(uint64_t bytes);
struct mdn_figure mdn_figure_change(int64_t bytes);
struct mdn_figure mdn_figure_duration(uint64_t ns);

/* "app, process 12: exit after 1.50 s", from malloc. */
char *mdn_profile_title(const struct mdn_profile *profile);

/* For blocks that have none. */
const char *mdn_profile_advice_on_stacks(const struct mdn_profile *profile);

extern const struct mdn_resident_name {
    const char *field, *label, *meaning;
} mdn_resident_names[MDN_RESIDENT_PARTS];

/* What the reader must know so as not to be misled: sentences, from malloc like their list. */
struct mdn_caveats {
    char **at;
    size_t count;
};

struct mdn_caveats mdn_profile_caveats(const struct mdn_digest *report);

#endif
