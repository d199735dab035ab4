/* The command's end of check/protocol.h: it takes reports one at a time. */
#ifndef MDN_CLI_CHANNEL_CHECK_SERVER_H
#define MDN_CLI_CHANNEL_CHECK_SERVER_H

#include "cli/analysis/findings/findings.h"
#include "cli/channel/inbox.h"
#include "cli/common/memory.h"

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
};

/* Also tells the program, through the environment, where to report and what its options are. */
void mdn_server_start(struct mdn_server *server, struct mdn_findings *findings,
                      struct mdn_check_options options);

/* Takes the reports that are waiting, and no more. */
void mdn_server_stop(struct mdn_server *server);

#endif
