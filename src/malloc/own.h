/* This library's own allocation functions, whatever the process has bound their usual names to.
   They are in libc.c. */
#ifndef MDN_MALLOC_OWN_H
#define MDN_MALLOC_OWN_H

#include "os/base.h"

MDN_HIDDEN void *mdn_own_malloc(size_t size);
MDN_HIDDEN void *mdn_own_calloc(size_t count, size_t size);
MDN_HIDDEN void *mdn_own_realloc(void *block, size_t size);
MDN_HIDDEN size_t mdn_own_usable_size(void *block);

/* For a block from malloc or from any operator new. */
MDN_HIDDEN void mdn_own_free(void *block);

/* The least usable size of a block of this size. */
MDN_HIDDEN size_t mdn_own_good_size(size_t size);

#endif
