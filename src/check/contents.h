/* What the blocks that were sealed last held when they were freed. Sealing discards their pages. A
   program that uses one all the same gets its contents back, and so goes on as it would on glibc.
 */
#ifndef MDN_CHECK_CONTENTS_H
#define MDN_CHECK_CONTENTS_H

#include "check/block.h"

void mdn_contents_save(const struct mdn_block *block);

/* Only the first call for a block writes to it, and only if they are still known. */
void mdn_contents_restore(const struct mdn_block *block);

#endif
