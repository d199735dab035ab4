/* Telling when we have been called from inside the dynamic loader. It holds locks then that
   pthread_create needs. */
#ifndef MDN_OS_LOADER_H
#define MDN_OS_LOADER_H

#include "os/base.h"

/* Where the loader is mapped; 0 in a static program. */
uintptr_t mdn_os_loader_base(void);

/* Whether this code address is the loader's. It frees TLS under libc's lock on thread stacks. */
bool mdn_os_is_loader_code(const void *address);

/* Whether the calling thread holds one of the loader's own locks, as it does in a library's
   constructor during dlopen, and in a callback of dl_iterate_phdr. */
bool mdn_os_holds_loader_lock(void);

#endif
