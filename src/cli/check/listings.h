/* Reading /proc for a checked process that cannot read it itself. */
#ifndef MDN_CLI_CHECK_LISTINGS_H
#define MDN_CLI_CHECK_LISTINGS_H

#include <stdio.h>

#include "check/protocol.h"

/* Writes the reply that check/protocol.h describes. The asker has this segment attached. */
void mdn_listings_reply(const struct mdn_question *question, int segment_id, FILE *reply);

#endif
