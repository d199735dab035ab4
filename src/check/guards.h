/* Opening guards and sealed blocks, so that a bad access can go ahead, and closing them again, so
   that the next is caught too. Each thread closes only what it has opened. */
#ifndef MDN_CHECK_GUARDS_H
#define MDN_CHECK_GUARDS_H

#include "check/block.h"

/* The guard or the sealed room that holds an address, open or not; or an empty range. */
struct mdn_range mdn_guard_at(uintptr_t address);

/* Opens that range, if there is one. Unless `closes_again`, it stays so until its cell is reused.
 */
void mdn_guards_open(uintptr_t address, bool closes_again);

extern MDN_HIDDEN MDN_THREAD_LOCAL size_t mdn_open_guards;
void mdn_guards_close_slow(void);

/* Keeps what has been written to them meanwhile. */
MDN_FAST void mdn_guards_close(void)
{
    if (mdn_unlikely(mdn_open_guards))
        mdn_guards_close_slow();
}

#endif
