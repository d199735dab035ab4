/* Allocators that a program links, and whose own functions it mixes with malloc and free. */
#ifndef MDN_MALLOC_VENDORS_H
#define MDN_MALLOC_VENDORS_H

/* Rebinds the names of every malloc that stands between us and libc. From a constructor. */
void mdn_vendors_start(void);

#endif
