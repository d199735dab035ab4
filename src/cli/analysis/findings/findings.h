/* From the checker's reports to findings: each is put down to its process, its frames are named,
   repeats are counted, and what is suppressed is dropped. */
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

struct mdn_rule_use {
    const struct mdn_rule *rule;
    size_t count;
};

/* It lasts as long as the command, and is the same one after an exec. */
struct mdn_process {
    int pid;
    const char *program;
    const char *path, **arguments; /* as given to exec; NULL if they are not known */
    bool is_forked;                /* and has not called exec since */
    bool has_called_exec;          /* since its first program */
    bool has_ended, has_said_why;  /* it sent its totals; a fatal record */
    struct mdn_record totals;

    MDN_LIST(size_t) errors; /* its places in `found`, but for leaks */
    MDN_LIST(struct mdn_rule_use) used_rules;
    size_t suppressed_errors, suppressed_contexts; /* with repeats, and without */
    void *listeners_data;
};

/* What a command does with the news. The reply goes to the process, which is waiting for it. */
struct mdn_news {
    struct mdn_process *process;
    const struct mdn_message *message;
    struct mdn_reply reply;
};

struct mdn_listener {
    void (*on_start)(struct mdn_news *news); /* of a program, not of a fork; may be NULL */
    void (*on_error)(struct mdn_news *news, const struct mdn_finding *error);
    void (*on_death)(struct mdn_news *news, const struct mdn_death *death);
    /* The message lists blocks, or is the process's last. */
    void (*on_heap)(struct mdn_news *news);
    /* The program has asked for its stack to be shown. It may be NULL. */
    void (*on_trace)(struct mdn_news *news, const struct mdn_backtrace *stack);
};

struct mdn_findings {
    /* The caller sets these. */
    struct mdn_suppressions suppressions;
    struct mdn_symbols *symbols;
    struct mdn_listener listener;
    struct mdn_check_options options;
    unsigned ignored_kinds; /* a bit for each enum mdn_kind */
    bool hides_wrappers;    /* leaves the checker's frames out of stacks, but for the innermost */
    size_t telling_frames;  /* if not 0, errors that happen in the same so many frames are one */

    MDN_LIST(struct mdn_finding) found;
    MDN_LIST(struct mdn_held_blocks) held_by_stack;
    MDN_LIST(struct mdn_death) deaths;
    MDN_LIST(struct mdn_process *)
    all_processes; /* the first is the one that the command started */
    struct mdn_index processes_by_id, processes_by_program;
    struct mdn_index contexts; /* what became of each distinct error */
    size_t processes, blocks, guarded_blocks, misaligned_blocks, suppressed, unsearched;
    size_t excused_tools; /* processes of a script whose leaks were left out */
    unsigned pools;       /* that were seen at work: see gaps.c */
    unsigned builds;      /* a bit for each enum mdn_build that has reported */
    size_t lost_reports;  /* that were begun, and not finished */
    bool has_survivors;   /* processes that still ran when the report was closed */
};

struct mdn_reply mdn_findings_take(struct mdn_findings *findings,
                                   const struct mdn_message *message);

/* For the first program, if it died of a fault: adds a finding, unless it lived to send one. */
void mdn_findings_note_death(struct mdn_findings *findings, int signal);

/* Names a record's stacks. The caller keeps the finding, or drops it. */
struct mdn_finding mdn_finding_begin(const struct mdn_findings *findings, enum mdn_kind kind,
                                     const struct mdn_message *message,
                                     const struct mdn_sent_record *sent);
void mdn_finding_drop(struct mdn_finding *finding);

/* processes.c */

/* The sender of a message, which is added if it is new. */
struct mdn_process *mdn_process_of(struct mdn_findings *findings,
                                   const struct mdn_message *message);
void mdn_process_note_start(struct mdn_findings *findings, struct mdn_process *process,
                            const struct mdn_sent_record *start);
void mdn_process_note_suppression(struct mdn_process *process, const struct mdn_rule *rule);

/* Whether it is the system's shell running a script, or one of the utilities that scripts use. */
bool mdn_process_serves_script(const struct mdn_findings *findings,
                               const struct mdn_process *process);

/* leaks.c: adds a message's leaks to `found`, the largest first, and lists what a stack held. */
void mdn_findings_take_leaks(struct mdn_findings *findings, const struct mdn_news *news);

/* gaps.c: what a run did not look at. */

void mdn_gaps_note_modules(struct mdn_findings *findings, const struct mdn_message *message);

/* From malloc, as "uninitialised values, locals and globals". */
char *mdn_gaps_describe(const struct mdn_findings *findings, uint64_t unguarded_blocks,
                        size_t unsearched_processes);

/* Those that began, and did not say how they ended. */
size_t mdn_gaps_count_unfinished(const struct mdn_findings *findings);

/* A module of the user's own that is in this finding and has no lines, or NULL. */
const char *mdn_gaps_module_without_lines(const struct mdn_finding *finding);

/* describe.c: in plain words, from malloc unless it is const. */

/* Of a record that is an error. */
enum mdn_kind mdn_record_kind(const struct mdn_record *record);

/* `function` is the one that the program called, if it called one. */
char *mdn_record_describe(const struct mdn_record *record, const char *function,
                          const char *variable);
char *mdn_describe_unset(const struct mdn_record *record, const char *function,
                         const char *variable); /* in unset.c */
char *mdn_describe_leak(const struct mdn_finding *leak);

/* How to learn more of an error, or NULL. */
const char *mdn_record_advice(const struct mdn_record *record,
                              const struct mdn_check_options *options);

/* "48 bytes in 2 blocks". */
char *mdn_describe_amount(uint64_t bytes, uint64_t blocks);

/* "SIGABRT". */
const char *mdn_describe_signal(int signal);

/* Whether a program brings it on itself, and is not sent it. */
bool mdn_signal_is_crash(int signal);

/* variables.c. `text` is a record's. */

/* Moves a local's stack from the start of its function to its own line. */
void mdn_variable_point_to_declaration(struct mdn_finding *finding);

/* Interned; NULL if the source gives it no name. */
const char *mdn_variable_name(const char *text);

/* From malloc, as "the local 'a' (40 bytes, line 5)". */
char *mdn_describe_variable(const struct mdn_record *record, const char *text);

/* frames.c. Of the checker's own frames, it keeps only functions that the program called. */
struct mdn_backtrace mdn_frames_name(struct mdn_symbols *symbols, const struct mdn_message *message,
                                     struct mdn_sent_stack stack);

/* Whether valgrind may call it "(below main)". */
bool mdn_frame_is_below_main(const struct mdn_named_frame *frame);

/* matching.c: a rule that suppresses it, or NULL. */
const struct mdn_rule *mdn_suppressions_match(const struct mdn_suppressions *suppressions,
                                              const struct mdn_finding *finding);

/* quotes.c: the line of source to show beside each frame, or NULL. The array is from malloc, and
   the lines are interned. */
const char **mdn_quote_source(const struct mdn_backtrace *stack);

#endif
