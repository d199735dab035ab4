/* Pool allocators that describe their blocks by valgrind's client requests.

   Bytes that a pool says are out of use are copied, and compared with the copy when the block
   before them is freed, when they come into use again, when the pool's own memory is freed, and at
   exit. So writes are found, and reads are not. Only pools in globals and in blocks from malloc are
   followed, since nothing would say when other memory is put to a new use. */
#ifndef MDN_CHECK_POOLS_H
#define MDN_CHECK_POOLS_H

#include "os/base.h"

/* From the constructor. Listens to the program and its own libraries, but not the system's. */
void mdn_pools_start(void);

extern MDN_HIDDEN bool mdn_pools_are_watched;

/* Before a block from malloc is freed, with no arena held. */
void mdn_pools_notice_free(uintptr_t address);

void mdn_pools_check_all(void);

#endif
