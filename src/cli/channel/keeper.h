/* The keeper: a process that holds on to the ledger of every process under `midden profile`, and
   writes each one's profile as it ends. It has a session of its own, so it outlives a program that
   is killed with its whole group, and the command too if a daemon stays behind. */
#ifndef MDN_CLI_CHANNEL_KEEPER_H
#define MDN_CLI_CHANNEL_KEEPER_H

#include <sys/types.h>

#include "profile/protocol.h"

struct mdn_keeper {
    struct mdn_mailbox *mailbox;
    pid_t pid;
};

/* The first process to offer a ledger is written to `path`, and the others to `path`.PID. Also
   tells the program, through the environment, where the keeper is. */
struct mdn_keeper mdn_keeper_start(const char *path, uint64_t sample_bytes);

/* Call when the program has ended. Waits until all that have ended are written. */
enum mdn_keeper_verdict mdn_keeper_finish(const struct mdn_keeper *keeper);

#endif
