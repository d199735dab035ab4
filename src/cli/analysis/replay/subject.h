/* The allocator that a trial's runs make their requests of. In the command it is a region or the
   system's malloc. The runs are also compiled into a student's program, with lab/subject.h. */
#ifndef MDN_CLI_ANALYSIS_REPLAY_SUBJECT_H
#define MDN_CLI_ANALYSIS_REPLAY_SUBJECT_H

#include "cli/analysis/replay/trial.h"

struct mdn_subject;

/* Starts with an empty heap. `blocks` is NULL the first time, and then has the last run's, by slot.
   False, with the trial's outcome set, if it cannot. */
static inline bool mdn_subject_start(struct mdn_subject *subject, struct mdn_trial *trial,
                                     char **blocks);

/* Returns the new block. For a free that is NULL, and the subject's `complaint` may be set. */
static inline char *mdn_subject_serve(struct mdn_subject *subject, size_t step,
                                      struct mdn_request request, char *old);

/* Sets the trial's outcome, after a request that gave no block. */
static inline void mdn_subject_explain_refusal(const struct mdn_subject *subject,
                                               struct mdn_trial *trial, size_t bytes);

/* The rest serve only the checked run. */

/* How far into the trial's buffer the heap reaches. */
static inline size_t mdn_subject_extent(const struct mdn_subject *subject);

static inline size_t mdn_subject_usable_bytes(const struct mdn_subject *subject, const char *block,
                                              size_t asked_bytes);

/* Fills in the trial's figures for the trace's peak, or for its end. Returns a fault, or NULL. */
static inline const char *mdn_subject_examine(struct mdn_subject *subject, struct mdn_trial *trial,
                                              bool is_peak);

#ifdef MDN_LAB
#include "cli/analysis/replay/lab/subject.h"
#else
#include "cli/analysis/replay/own_subject.h"
#endif

#endif
