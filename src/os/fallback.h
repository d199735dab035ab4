/* Fallbacks: the times that Midden could not do something the usual way. Each kind is counted, and
   MIDDEN_STATS lists the counts. One that breaks a promise to the user is also reported, once.
   Async-signal-safe. */
#ifndef MDN_OS_FALLBACK_H
#define MDN_OS_FALLBACK_H

#include "os/base.h"

/* Define one as a static, with only `what` set. */
struct mdn_fallback {
    const char *what; /* follows a number: "collections skipped, as a thread would not stop" */
    size_t count;
    bool warned;
    struct mdn_fallback *next;
};

void mdn_fallback_count(struct mdn_fallback *fallback);

/* Counts it, and prints the message the first time. */
void mdn_fallback_warn(struct mdn_fallback *fallback, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* One line for each kind that has happened. */
void mdn_fallback_print_counts(void);

#endif
