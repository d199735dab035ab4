/* Reading the kernel's text files and folders, with no allocation. */
#ifndef MDN_OS_FILE_H
#define MDN_OS_FILE_H

#include "os/base.h"

/* Each returns 0 or an errno value, and leaves errno alone. */

/* Visits each line, without its newline; the visitor may change it. Lines past 1,023 bytes
   are cut. */
int mdn_os_each_line(const char *path, void (*visit)(char *line, void *data), void *data);

/* Visits the entries of a folder whose names are numbers. */
int mdn_os_each_numbered_entry(const char *path, void (*visit)(int number, void *data), void *data);

/* Splits off the next field, which ends at `separator`. Empty once there are no more. */
char *mdn_next_field(char **text, char separator);

/* The number that text begins with, after any blanks, or `otherwise`. */
uint64_t mdn_leading_number(const char *text, unsigned radix, uint64_t otherwise);

/* False, with no change, if the result would not fit. snprintf needs 2 KiB of stack, which a fiber
   that calls malloc may not have. */
bool mdn_append(char *text, size_t room_bytes, const char *more);

#endif
