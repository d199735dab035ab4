/* The namespaces of dlmopen. Each has a libc of its own, which nothing is preloaded in front of. */
#ifndef MDN_MALLOC_NAMESPACES_H
#define MDN_MALLOC_NAMESPACES_H

#include "malloc/foreign.h"

/* Rebinds the names of any such libc that is new. It must not have been relocated yet. Under
   mdn_os_with_objects_held. */
void mdn_namespaces_notice_loads(void);

/* What takes their blocks, or NULL if there has been no such libc. */
const struct mdn_allocator *mdn_namespaces_allocator(void);

#endif
