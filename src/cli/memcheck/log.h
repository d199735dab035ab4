/* What is written of one process, in valgrind's text and in its XML. The caller flushes. */
#ifndef MDN_CLI_MEMCHECK_LOG_H
#define MDN_CLI_MEMCHECK_LOG_H

#include "cli/command.h"
#include "cli/memcheck/descriptors.h"
#include "cli/memcheck/errors.h"
#include "cli/memcheck/losses.h"
#include "cli/memcheck/sink.h"

#define MDN_MEMCHECK_BANNER                                                                        \
    "midden-memcheck " MDN_VERSION ", a memory error detector with Memcheck's options and reports"

struct mdn_log {
    struct mdn_process *process;
    int parent_id;
    struct mdn_sink *text, *xml; /* the second is NULL without --xml=yes */
    uint64_t start_ns;
    MDN_LIST(int) threads; /* in the order in which they were met; the main one is first */
    size_t last_thread;
    size_t leak_errors;
    const char *without_lines; /* a module in its errors that was built without -g */
    bool was_stopped;          /* at its first error */
    struct mdn_descriptors inherited;
};

/* text.c */

void mdn_text_line(struct mdn_log *log, const char *format, ...) MDN_PRINTF(2);
void mdn_text_preamble(struct mdn_log *log);
void mdn_text_error(struct mdn_log *log, const struct mdn_memcheck_error *error);
void mdn_text_death(struct mdn_log *log, const struct mdn_death *death);
void mdn_text_heap_summary(struct mdn_log *log, struct mdn_amount in_use);
void mdn_text_leak_summary(struct mdn_log *log, const struct mdn_losses *losses);
void mdn_text_error_summary(struct mdn_log *log, const struct mdn_findings *findings);

/* `origin` may be NULL. */
void mdn_text_descriptor(struct mdn_log *log, struct mdn_descriptor descriptor, bool is_inherited,
                         const struct mdn_backtrace *origin);

/* "00:00:00:01.250", from malloc. */
char *mdn_log_time(const struct mdn_log *log);

/* xml.c: version 4 of valgrind's protocol. */

void mdn_xml_begin(struct mdn_log *log);
void mdn_xml_error(struct mdn_log *log, const struct mdn_memcheck_error *error, size_t unique,
                   size_t thread);
void mdn_xml_death(struct mdn_log *log, const struct mdn_death *death, size_t thread);
void mdn_xml_status(struct mdn_log *log, const char *state);

/* Counts the errors of this process, or of all if they share the document. */
void mdn_xml_end(struct mdn_log *log, const struct mdn_findings *findings);

#endif
