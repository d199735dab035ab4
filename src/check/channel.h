/* Options in, reports out. Nothing here takes a lock, so it works in a signal handler and with the
   world stopped. Without the command, each finding is one line on standard error. */
#ifndef MDN_CHECK_CHANNEL_H
#define MDN_CHECK_CHANNEL_H

#include "check/protocol.h"
#include "os/mailbox.h"

extern MDN_HIDDEN struct mdn_check_options mdn_check_options;

void mdn_channel_start(char **environment);

/* This library's, as the loader was given it. */
const char *mdn_channel_library_path(void);

/* Reports a finding, unless one of its type with the same stacks has been already. */
enum mdn_verdict mdn_channel_report(const struct mdn_record *record);

/* A report of several records. */
struct mdn_report {
    bool connected;
    struct mdn_sender sender;
    struct mdn_reply reply; /* once it has ended */
};

void mdn_report_begin(struct mdn_report *report);
void mdn_report_add(struct mdn_report *report, const struct mdn_record *record);

/* After a record, in as many pieces as add up to its `text_bytes`. */
void mdn_report_add_text(struct mdn_report *report, const char *text, size_t bytes);
enum mdn_verdict mdn_report_end(struct mdn_report *report);

#endif
