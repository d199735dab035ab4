/* The soft limit of midden/malloc.h. The hard one is the page heap's. */
#ifndef MDN_MALLOC_SOFT_LIMIT_H
#define MDN_MALLOC_SOFT_LIMIT_H

#include "os/base.h"

/* 0 for none. */
extern MDN_HIDDEN size_t mdn_soft_limit_bytes;

void mdn_soft_limit_compare(bool has_grown);

/* After the heap may have grown or shrunk, with no lock held. It keeps errno. */
MDN_FAST void mdn_soft_limit_check(bool has_grown)
{
    if (mdn_unlikely(mdn_load(&mdn_soft_limit_bytes)))
        mdn_soft_limit_compare(has_grown);
}

#endif
