/* The command's end of check/protocol.h: it takes reports one at a time. */
#ifndef MDN_CLI_CHANNEL_CHECK_SERVER_H
#define MDN_CLI_CHANNEL_CHECK_SERVER_H

#include <stdio.h>

#include "cli/analysis/findings/findings.h"
#include "cli/channel/inbox.h"
#include "cli/common/memory.h"
#include "cli/launch/launch.h"

/* A sender's message, and then the reply. */
struct mdn_exchange {
    uint64_t sender;
    MDN_LIST(char) message, reply;
    size_t replied_bytes;
};

struct mdn_server {
    struct mdn_inbox inbox;
    /* The inbox's, until the server is stopped. */
    MDN_LIST(struct mdn_exchange) exchanges;
    struct mdn_findings *findings;

    size_t own_attachments; /* to the mailbox */
    bool is_debugged; /* so the program has the command's first process, and gives its status */
};

/* Reads the value of --exact. False if it is not one. */
bool mdn_parse_bounds(const char *side, enum mdn_bounds *bounds);

/* An alignment of 0 leaves it to the bounds. */
void mdn_set_bounds(struct mdn_check_options *options, enum mdn_bounds bounds, uint64_t alignment);

/* Runs the program on the checker, with the options in `findings`, until it ends. Its children may
   go on reporting. */
struct mdn_ending mdn_server_run(struct mdn_server *server, struct mdn_findings *findings,
                                 struct mdn_program *program);

/* Reads one report, and adds it to the findings. */
struct mdn_reply mdn_server_take_report(struct mdn_findings *findings, FILE *stream);

/* Whether some process is still being checked. */
bool mdn_server_has_clients(const struct mdn_server *server);

/* Takes the reports that are waiting, and no more. */
void mdn_server_stop(struct mdn_server *server);

#endif
