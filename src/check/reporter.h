/* A program from `midden cc` may be run by itself, with no command to listen. It then starts one
   for each report that is worth reading, so a clean run starts none. Async-signal-safe. */
#ifndef MDN_CHECK_REPORTER_H
#define MDN_CHECK_REPORTER_H

#include "os/companion.h"

/* `library` is this one's path, from which the command is found. False if it cannot be started. */
bool mdn_reporter_start(struct mdn_companion *reporter, const char *library);

#endif
