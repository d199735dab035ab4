/* Which libc is running. It may be newer than the one whose headers built us. */
#ifndef MDN_OS_LIBC_VERSION_H
#define MDN_OS_LIBC_VERSION_H

#include "os/base.h"

/* Whether it is glibc, and older than 2.minor. Calls nothing that a tool might wrap. */
bool mdn_libc_is_glibc_before(unsigned minor);

/* A range that holds all of a shared glibc's code, and no other code; or an empty one. From a
   constructor. */
struct mdn_range mdn_libc_glibc_code(void);

/* The same for its libpthread, which before 2.34 has many of the calls that sleep. */
struct mdn_range mdn_libc_glibc_thread_code(void);

#endif
