/* A student's allocator. It is compiled with lab/ and with the trial's own runs into a program of
   its own, so that it may be 32-bit, and may crash or hang without harm to the command. */
#ifndef MDN_CLI_ANALYSIS_REPLAY_STUDENT_H
#define MDN_CLI_ANALYSIS_REPLAY_STUDENT_H

#include "cli/analysis/replay/trial.h"

/* Adds a policy for a source file. `flags` are for the compiler, and may be NULL. Exits with the
   compiler's complaints if it cannot be built. */
void mdn_student_add(struct mdn_policies *policies, const char *path, const char *flags);

/* Checks and times it. It has a heap of its own, of `heap_bytes`. */
void mdn_student_run(struct mdn_trial *trial, uint64_t heap_bytes);

#endif
