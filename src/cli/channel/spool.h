/* Where the processes' logs wait until the program has ended: one file in TMPDIR, with no name. */
#ifndef MDN_CLI_CHANNEL_SPOOL_H
#define MDN_CLI_CHANNEL_SPOOL_H

#include <sys/types.h>

#include "cli/channel/inbox.h"
#include "cli/common/index.h"
#include "cli/common/memory.h"

/* The events of one program image. */
struct mdn_log {
    pid_t pid;
    bool is_first; /* with its process id */
    size_t next;   /* the number of the next log with that id, as after exec; or 0 */
    MDN_LIST(struct mdn_range) pieces; /* of the file, in order */
};

struct mdn_spool {
    struct mdn_inbox inbox;
    int file;
    int error; /* why the file could not grow, or 0 */
    uint64_t bytes;
    MDN_LIST(struct mdn_log) logs;
    /* Logs are numbered from 1. */
    struct mdn_index log_by_sender, last_log_by_pid;
};

/* From now until the inbox is closed, it fills the spool. record/events.h explains the options. */
void mdn_spool_open(struct mdn_spool *spool, pid_t parent, uint64_t most_requests);

#endif
