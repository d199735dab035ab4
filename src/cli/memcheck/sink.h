/* Where text or XML goes: a descriptor, a file or a socket. Unlike the command's other files, a log
   is written as things happen, since it is read as it grows and after a timeout. */
#ifndef MDN_CLI_MEMCHECK_SINK_H
#define MDN_CLI_MEMCHECK_SINK_H

#include <stdio.h>

#include "cli/memcheck/options.h"

struct mdn_sink {
    FILE *stream; /* gathers what mdn_sink_flush sends in one piece */
    char *text;
    size_t length;
    int descriptor;
    const char *name;
    bool is_per_process;
};

/* The sink that all processes share; or NULL if each is to have a file of its own. Exits if the
   destination cannot be used. */
struct mdn_sink *mdn_sink_open_shared(struct mdn_destination destination);

/* If the file cannot be made, it says so and gives a sink that drops everything. */
struct mdn_sink *mdn_sink_open_for(struct mdn_destination destination, int pid);

void mdn_sink_flush(struct mdn_sink *sink);
void mdn_sink_close(struct mdn_sink *sink);

/* Whether anything could not be written. */
bool mdn_sink_has_failed(void);

#endif
