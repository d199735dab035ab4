/* Output that the program itself has asked for, so it is made under any filter. Neither function
   allocates, changes errno or is a cancellation point. */
#ifndef MDN_OS_OUTPUT_H
#define MDN_OS_OUTPUT_H

#include "os/base.h"

/* Opens a file for appending, and creates it if need be. A descriptor, or a negative errno. */
int mdn_os_open_log(const char *path);

/* Gives up at the first error. */
void mdn_os_write_all(int descriptor, const char *text, size_t bytes);

#endif
