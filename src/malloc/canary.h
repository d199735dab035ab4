/* MALLOC_CHECK_: known bytes after each block, and its exact size at the end of its cell, both
   checked when it is freed or resized. */
#ifndef MDN_MALLOC_CANARY_H
#define MDN_MALLOC_CANARY_H

#include "malloc/hooks.h"

extern MDN_HIDDEN const struct mdn_hook mdn_canary_hook;

#endif
