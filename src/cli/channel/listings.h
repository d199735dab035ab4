/* Reading /proc for a checked process that cannot read it itself. */
#ifndef MDN_CLI_CHANNEL_LISTINGS_H
#define MDN_CLI_CHANNEL_LISTINGS_H

#include <stdio.h>

#include "check/protocol.h"
#include "cli/channel/inbox.h"

/* Writes the reply that check/protocol.h describes. The asker uses this inbox. */
void mdn_listings_reply(const struct mdn_question *question, const struct mdn_inbox *inbox,
                        FILE *reply);

#endif
