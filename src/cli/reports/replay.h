/* The results, as a table, as JSON and as a page. */
#ifndef MDN_CLI_REPORTS_REPLAY_H
#define MDN_CLI_REPORTS_REPLAY_H

#include <jansson.h>
#include <stdio.h>

#include "cli/analysis/replay/trial.h"

void mdn_replay_table_begin(FILE *stream, const struct mdn_alloc_trace *trace);
void mdn_replay_table_add(FILE *stream, const struct mdn_trial *trial);

/* The mean of each policy's results, which are in the order of traces and then of policies. */
void mdn_replay_table_summarize(FILE *stream, const json_t *results,
                                const struct mdn_policies *policies);

json_t *mdn_trial_json(const struct mdn_trial *trial);

/* replay_page.c. A trial that is to be drawn needs the placements of this many requests. */
size_t mdn_replay_page_placements(const struct mdn_alloc_trace *trace);

json_t *mdn_replay_page_trace(const struct mdn_alloc_trace *trace);
void mdn_replay_page_add_trial(json_t *page_trace, const struct mdn_trial *trial);
void mdn_replay_page_write(FILE *stream, const json_t *page_traces);

#endif
