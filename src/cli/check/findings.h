/* From what the checker sends to findings. A finding is kept as the JSON that docs/check.md
   describes, and is printed and suppressed from that. */
#ifndef MDN_CLI_CHECK_FINDINGS_H
#define MDN_CLI_CHECK_FINDINGS_H

#include <jansson.h>
#include <sys/types.h>

#include "check/protocol.h"
#include "cli/check/suppressions.h"
#include "cli/symbols/symbols.h"

struct mdn_sent_record {
    struct mdn_record record;
    mdn_frame *frames[MDN_STACK_ROLES];
};

/* One report, from one process. */
struct mdn_message {
    pid_t pid;
    struct mdn_greeting greeting;
    struct mdn_module *modules; /* by number, 0 included */
    size_t record_count;
    struct mdn_sent_record *records;
};

struct mdn_findings {
    bool quiet;
    struct mdn_suppressions suppressions;
    struct mdn_symbols *symbols;
    json_t *found, *held_by_stack;
    json_t *verdicts;  /* by what makes a finding distinct */
    json_t *explained; /* the processes that have said why they were dying, by id */
    size_t processes, blocks, guarded_blocks, suppressed, unsearched;
    size_t lost_reports; /* that were begun, and not finished */
    bool has_survivors;  /* processes that still ran when the report was closed */
};

void mdn_findings_start(struct mdn_findings *findings);

/* Prints and keeps those that are new and not suppressed. */
enum mdn_verdict mdn_findings_take(struct mdn_findings *findings,
                                   const struct mdn_message *message);

/* For a program that died of a fault: adds a finding, unless the checker lived to send one. */
void mdn_findings_note_death(struct mdn_findings *findings, const char *program, pid_t pid,
                             int signal);

json_t *mdn_findings_document(const struct mdn_findings *findings);

/* describe.c */

const char *mdn_record_kind(const struct mdn_record *record);

/* In plain words, from malloc. `function` is the one that the program called, if it called one. */
char *mdn_record_describe(const struct mdn_record *record, const char *function);

/* "48 bytes in 2 blocks", from malloc. */
char *mdn_describe_amount(uint64_t bytes, uint64_t blocks);

/* frames.c */

/* The frames, named, with inlined calls spelled out and without the checker's own. */
json_t *mdn_frames_name(struct mdn_symbols *symbols, const struct mdn_message *message,
                        const mdn_frame *frames, size_t count);

bool mdn_frame_is_in(struct mdn_symbols *symbols, const struct mdn_message *message,
                     mdn_frame frame, const char *function);

#define MDN_CHECK_LIBRARY "libmidden-check.so"
bool mdn_frame_is_checkers(const json_t *frame);

static inline const char *mdn_json_get_text(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

static inline uint64_t mdn_json_get_number(const json_t *object, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

static inline json_t *mdn_finding_stack(const json_t *finding, const char *role)
{
    return json_object_get(json_object_get(finding, "stacks"), role);
}

/* print.c: on standard error. */

void mdn_print_finding(const json_t *finding);
void mdn_print_held_by_stack(const json_t *groups);
void mdn_print_summary(const struct mdn_findings *findings);

#endif
