/* The page heap's own way to metadata, which it takes under the page lock. Private to this folder;
   others use meta.h. */
#ifndef MDN_HEAP_SLABS_H
#define MDN_HEAP_SLABS_H

#include "heap/meta.h"

/* At worst, with the smallest cells. */
enum { MDN_HEAP_BYTES_PER_META_BYTE = 12 };

/* With the page lock. NULL if more must be mapped first. */
void *mdn_slabs_take(size_t bytes);
void mdn_slabs_give(void *memory);

/* The rest, with no lock. */

/* Maps room for this much more. False when memory runs out. */
bool mdn_slabs_supply(size_t bytes);

/* Has this much in all made resident, if it can. */
void mdn_slabs_prefault(size_t bytes);

/* Gives the kernel the slabs that are empty. */
void mdn_slabs_purge(void);

#endif
