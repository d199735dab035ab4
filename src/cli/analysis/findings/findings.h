/* From the checker's reports to findings: frames are named, then repeats and what is suppressed are
   dropped. */
#ifndef MDN_CLI_ANALYSIS_FINDINGS_FINDINGS_H
#define MDN_CLI_ANALYSIS_FINDINGS_FINDINGS_H

#include "cli/common/index.h"
#include "cli/formats/suppressions.h"
#include "cli/symbols/symbols.h"

struct mdn_sent_stack {
    uint32_t count;
    mdn_frame *frames;
};

struct mdn_sent_record {
    struct mdn_record record;
    struct mdn_sent_stack stacks[MDN_STACK_ROLES];
    char *text; /* with a NUL after it */
};

/* One report, from one process. */
struct mdn_message {
    struct mdn_greeting greeting;
    struct mdn_module *modules; /* by number, 0 included */
    MDN_LIST(struct mdn_sent_record) records;
};

struct mdn_findings {
    /* The caller sets these. The functions are told of what is kept, and the second may be NULL. */
    struct mdn_suppressions suppressions;
    struct mdn_symbols *symbols;
    void (*on_finding)(const struct mdn_finding *finding);
    void (*on_held)(const struct mdn_held_blocks *held);

    MDN_LIST(struct mdn_finding) found;
    MDN_LIST(struct mdn_held_blocks) held_by_stack;
    struct mdn_index verdicts;  /* plus 1, by what makes a finding distinct */
    struct mdn_index explained; /* the ids of processes that have said why they were dying */
    size_t processes, blocks, guarded_blocks, suppressed, unsearched;
    size_t lost_reports; /* that were begun, and not finished */
    bool has_survivors;  /* processes that still ran when the report was closed */
};

/* Keeps those that are new and not suppressed. */
enum mdn_verdict mdn_findings_take(struct mdn_findings *findings,
                                   const struct mdn_message *message);

/* For a program that died of a fault: adds a finding, unless the checker lived to send one. */
void mdn_findings_note_death(struct mdn_findings *findings, const char *program, int pid,
                             int signal);

/* describe.c: in plain words, from malloc. */

/* Of a record that is an error. */
enum mdn_kind mdn_record_kind(const struct mdn_record *record);

/* `function` is the one that the program called, if it called one. */
char *mdn_record_describe(const struct mdn_record *record, const char *function);
char *mdn_describe_leak(const struct mdn_finding *leak);

/* "48 bytes in 2 blocks". */
char *mdn_describe_amount(uint64_t bytes, uint64_t blocks);

/* frames.c. Of the checker's own frames, it keeps only functions that the program called. */
struct mdn_backtrace mdn_frames_name(struct mdn_symbols *symbols, const struct mdn_message *message,
                                     struct mdn_sent_stack stack);

/* Whether valgrind may call it "(below main)". */
bool mdn_frame_is_below_main(const struct mdn_named_frame *frame);

/* matching.c */
bool mdn_suppressions_match(const struct mdn_suppressions *suppressions,
                            const struct mdn_finding *finding);

/* quotes.c: the line of source to show beside each frame, or NULL. The array is from malloc, and
   the lines are interned. */
const char **mdn_quote_source(const struct mdn_backtrace *stack);

#endif
