/* Options in, reports out. Nothing here takes a lock, so it works in a signal handler and with the
   world stopped. If the command is out of reach, each finding is one line on standard error. */
#ifndef MDN_CHECK_CHANNEL_H
#define MDN_CHECK_CHANNEL_H

#include "check/protocol.h"
#include "os/companion.h"
#include "os/mailbox.h"

extern MDN_HIDDEN struct mdn_check_options mdn_check_options;

extern MDN_HIDDEN enum mdn_build mdn_channel_build;

void mdn_channel_start(enum mdn_build build);

/* Whether it is a program from `midden cc` that runs without the command. */
bool mdn_channel_is_alone(void);

/* Called before a finding ends such a program. It may be NULL. */
extern MDN_HIDDEN void (*mdn_channel_last_words)(void);

/* This library's, as the loader was given it. */
const char *mdn_channel_library_path(void);
uint32_t mdn_channel_own_module(void);

/* A stack, as deep as the options say. */
MDN_FAST uint32_t mdn_channel_capture(const struct mdn_origin *origin)
{
    return mdn_stack_capture(origin, (unsigned)mdn_check_options.depth);
}

/* Reports a finding. If one of its type with the same stacks has been already, only counts it. */
enum mdn_verdict mdn_channel_report(const struct mdn_record *record);
enum mdn_verdict mdn_channel_report_named(const struct mdn_record *record, const char *variable);
size_t mdn_channel_repeats(const struct mdn_record *record);

/* In the child of a fork, which reports for itself. */
void mdn_channel_forget_findings(void);

/* A report of several records. */
struct mdn_report {
    bool connected;
    struct mdn_sender sender;
    struct mdn_companion reporter; /* in the sender's place, if it has a process id */
    bool has_finding;
    struct mdn_reply reply; /* once it has ended */
};

void mdn_report_begin(struct mdn_report *report);
void mdn_report_add(struct mdn_report *report, const struct mdn_record *record);

/* After a record, in as many pieces as add up to its `text_bytes`. */
void mdn_report_add_text(struct mdn_report *report, const char *text, size_t bytes);

/* Adds each finding that has been repeated, with the count. */
void mdn_report_add_repeats(struct mdn_report *report);

enum mdn_verdict mdn_report_end(struct mdn_report *report);

#endif
