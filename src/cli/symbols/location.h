/* A place in the source. */
#ifndef MDN_CLI_SYMBOLS_LOCATION_H
#define MDN_CLI_SYMBOLS_LOCATION_H

/* What is not known is NULL, or 0. */
struct mdn_location {
    const char *function;  /* for people: demangled and shortened */
    const char *full_name; /* only demangled */
    const char *bare_name; /* as in the source, with no scope or parameters */
    const char *symbol;    /* as the linker knows it */
    const char *file;
    unsigned line;
};

#endif
