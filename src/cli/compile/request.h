/* What a command line for GCC or Clang asks them to do, as far as `midden cc` has to know. */
#ifndef MDN_CLI_COMPILE_REQUEST_H
#define MDN_CLI_COMPILE_REQUEST_H

#include <stdbool.h>

struct mdn_request {
    bool compiles; /* C or C++, if only through the preprocessor */
    bool links;    /* a program or a shared library */
    bool is_static, is_shared;
    bool forbids_exceptions;

    bool names_sanitizer; /* the mode's own, or the search for leaks: both are ours to provide */
    bool opts_out;        /* by -fno-sanitize= */
    bool wants_fuzzer, wants_undefined;
    const char *rival; /* a sanitizer that cannot work beside the mode, or NULL */
};

/* Follows @FILE as the compilers do. `sanitizer` is the mode's. */
struct mdn_request mdn_request_read(char **words, const char *sanitizer);

#endif
