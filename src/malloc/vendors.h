/* Allocators that a program links, and whose own functions it mixes with malloc and free. */
#ifndef MDN_MALLOC_VENDORS_H
#define MDN_MALLOC_VENDORS_H

#include "os/symbols.h"

/* Whether a library that defines malloc is one whose functions we know. */
bool mdn_is_vendor(const struct mdn_image *image);

/* Rebinds the names of every malloc that stands between us and libc. From a constructor. */
void mdn_vendors_start(void);

#endif
