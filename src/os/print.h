/* Messages on standard error: one line, beginning "midden: ", in one write, with no allocation
   and no change to errno. Long ones are cut. */
#ifndef MDN_OS_PRINT_H
#define MDN_OS_PRINT_H

#include <stdarg.h>

#include "os/base.h"

void mdn_print(const char *format, ...) __attribute__((format(printf, 1, 2)));
void mdn_print_list(const char *format, va_list arguments) __attribute__((format(printf, 1, 0)));

/* Prints, then aborts. */
_Noreturn void mdn_fatal(const char *format, ...) __attribute__((format(printf, 1, 2), cold));

/* Many programs close standard error before they exit. After this call, messages still reach
   it, at the cost of one file descriptor. */
void mdn_print_outlive_close(void);

/* A write past the limit on a file's size raises SIGXFSZ, so a message that would not fit is left
   out. Each message checks. Call this before a filter may take away the means. */
void mdn_print_measure_room(void);

struct mdn_size_text {
    char text[24];
};

/* For people: "1.5 MiB". */
struct mdn_size_text mdn_size_text(uint64_t bytes);

#endif
