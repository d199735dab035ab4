/* What `midden cc` adds to a compiler's command line. */
#ifndef MDN_CLI_COMPILE_MODES_H
#define MDN_CLI_COMPILE_MODES_H

#include "check/protocol.h"

struct mdn_mode {
    const char *library;   /* from Midden's lib/ */
    const char *hooks;     /* an archive there, of which each module needs a copy; or NULL */
    const char *sanitizer; /* as -fsanitize= names the instrumentation */
    /* GCC has no option to leave its own runtime out of a link. This file, from lib/, gives the
       option for the instrumentation to the compiler proper, unseen by the driver. NULL if only
       Clang will do. */
    const char *gcc_specs;
    const char *gcc_flags[8], *clang_flags[24]; /* each up to a NULL */
};

extern const struct mdn_mode mdn_modes[MDN_BUILDS];

#endif
