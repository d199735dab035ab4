/* Writing a file whole or not at all. On failure each function says why and exits. */
#ifndef MDN_CLI_COMMON_OUTPUT_H
#define MDN_CLI_COMMON_OUTPUT_H

#include <stdbool.h>
#include <stdio.h>

struct mdn_output {
    FILE *stream;
    const char *name;
    char *path;        /* where the name leads; NULL for a stream, which is written in place */
    bool is_elsewhere; /* the draft could not be made in the folder of `path` */
};

/* Whether the two name one regular file, or will once it is made. Either may be NULL. */
bool mdn_output_would_overwrite(const char *name, const char *other);

/* Whether this names a device, a pipe, or a file that is open already, as /dev/stdout does. */
bool mdn_output_is_stream(const char *name);

/* Fails now if the file could not be made later. */
void mdn_output_check(const char *name);

/* The same. Also, if a signal ends the command before the file is written, it says so. */
void mdn_output_promise(const char *name);

/* What is written replaces the file only when it is closed. One may be open at a time. */
struct mdn_output mdn_output_open(const char *name);
void mdn_output_close(struct mdn_output *output);

/* An open file in TMPDIR that has no name, so that nothing can leave it behind. */
int mdn_scratch_open(void);
const char *mdn_scratch_folder(void);

#endif
