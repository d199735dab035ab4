/* Sifting the heap: its live blocks, and then the dangling ones. */
#ifndef MDN_SAFE_BLOCKS_H
#define MDN_SAFE_BLOCKS_H

#include "os/base.h"

/* With the world stopped, once the roots have been found and sifted. False when memory runs out. */
bool mdn_blocks_sift(void);

#endif
