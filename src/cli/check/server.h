/* The command's end of check/protocol.h: it takes reports one at a time, on a thread for the
   socket and one for the mailbox. */
#ifndef MDN_CLI_CHECK_SERVER_H
#define MDN_CLI_CHECK_SERVER_H

#include "cli/check/findings.h"
#include "cli/common/inbox.h"
#include "cli/common/listener.h"
#include "cli/common/memory.h"

/* A sender's dealings through the mailbox: its message, and then the reply. */
struct mdn_exchange {
    uint64_t sender;
    MDN_LIST(char) message, reply;
    size_t replied_bytes;
};

struct mdn_server {
    uint64_t password;
    struct mdn_listener listener;
    struct mdn_inbox inbox;
    MDN_LIST(struct mdn_exchange) exchanges; /* the inbox's thread's */
    pthread_mutex_t lock;
    struct mdn_findings *findings; /* under the lock, until the server is stopped */
};

/* Also tells the program, through the environment, where to report and what its options are. */
void mdn_server_start(struct mdn_server *server, struct mdn_findings *findings,
                      struct mdn_check_options options);

/* Takes the reports that are waiting, and no more. */
void mdn_server_stop(struct mdn_server *server);

#endif
