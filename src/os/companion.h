/* A child process that is asked one question, through a socket that is its standard input.
   Async-signal-safe, and nothing here changes errno. */
#ifndef MDN_OS_COMPANION_H
#define MDN_OS_COMPANION_H

#include "os/base.h"

struct mdn_companion {
    int process_id, socket;
};

/* False if it could not be run. */
bool mdn_companion_start(struct mdn_companion *companion, const char *path, char *const *arguments,
                         char *const *environment);

void mdn_companion_write(const struct mdn_companion *companion, const void *data, size_t bytes);

/* Waits for its answer, and then for its end. False if the answer is too short. */
bool mdn_companion_finish(const struct mdn_companion *companion, void *answer, size_t bytes);

#endif
