/* The formats that a profile is shown in. */
#ifndef MDN_CLI_REPORTS_PROFILE_H
#define MDN_CLI_REPORTS_PROFILE_H

#include <stdio.h>

#include "cli/analysis/heap/digest.h"

/* The caller checks the stream for errors. */
void mdn_profile_report_text(FILE *stream, const struct mdn_digest *report);
void mdn_profile_report_path(FILE *stream, const struct mdn_digest *report);
void mdn_profile_report_json(FILE *stream, const struct mdn_digest *report);
void mdn_profile_report_html(FILE *stream, const struct mdn_digest *report);
void mdn_profile_report_massif(FILE *stream, const struct mdn_digest *report);
void mdn_profile_report_pprof(FILE *stream, const struct mdn_digest *report);

#endif
