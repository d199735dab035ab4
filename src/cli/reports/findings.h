/* The reports of `midden check`. */
#ifndef MDN_CLI_REPORTS_FINDINGS_H
#define MDN_CLI_REPORTS_FINDINGS_H

#include <stdio.h>

#include "cli/analysis/findings/findings.h"

/* As text, on standard error. */
void mdn_print_finding(const struct mdn_finding *finding);
void mdn_print_death(const struct mdn_death *death);
void mdn_print_trace(const struct mdn_process *process, const struct mdn_backtrace *stack);
void mdn_print_held_by_stack(const struct mdn_held_blocks *held);
void mdn_print_summary(const struct mdn_findings *findings);

/* For a program that was run by itself, and has findings. */
void mdn_print_lone_summary(const struct mdn_findings *findings);

/* The caller checks the stream for errors. */
void mdn_write_findings_json(FILE *stream, const struct mdn_findings *findings);

#endif
