/* Writing a file whole or not at all. On failure each function says why and exits. */
#ifndef MDN_CLI_COMMON_OUTPUT_H
#define MDN_CLI_COMMON_OUTPUT_H

#include <stdbool.h>
#include <stdio.h>

struct mdn_output {
    FILE *stream;
    const char *name;
    char *path, *temporary; /* NULL for a stream, which is written in place */
};

/* Whether the two name one regular file. Either may be NULL. */
bool mdn_output_would_overwrite(const char *name, const char *other);

/* Whether this names a device, a pipe, or a file that is open already, as /dev/stdout does. */
bool mdn_output_is_stream(const char *name);

/* Fails now if the file could not be made later. */
void mdn_output_check(const char *name);

/* What is written replaces the file only when it is closed. */
struct mdn_output mdn_output_open(const char *name);
void mdn_output_close(struct mdn_output *output);

#endif
