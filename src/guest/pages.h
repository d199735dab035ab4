/* Which system calls change pages in a way that would outlast the block that lies on them. */
#ifndef MDN_GUEST_PAGES_H
#define MDN_GUEST_PAGES_H

#include "os/host.h"

/* Given a call and its third and fourth arguments. The first two say which pages. */
static inline bool mdn_call_alters_pages(long number, int third, int fourth)
{
    enum { GUARD_INSTALL = 102 };
    switch (number) {
    case SYS_mmap:
        return fourth & MAP_FIXED;
    case SYS_madvise:
        return third == MADV_DONTFORK || third == MADV_WIPEONFORK || third == MADV_DONTDUMP ||
               third == MADV_MERGEABLE || third == GUARD_INSTALL;
    case SYS_munmap:
    case SYS_mprotect:
    case SYS_pkey_mprotect:
    case SYS_mlock:
    case SYS_mlock2:
    case SYS_mbind:
        return true;
    default:
        return false;
    }
}

/* NULL, or set by a constructor: told of pages that are about to be unmapped or replaced. */
extern MDN_HIDDEN void (*mdn_guest_on_new_pages)(struct mdn_range pages);

static inline void mdn_note_call(long number, uintptr_t start, size_t bytes, int third, int fourth)
{
    if (mdn_call_alters_pages(number, third, fourth))
        mdn_host_note_altered((struct mdn_range){start, start + bytes});
    if (mdn_guest_on_new_pages &&
        (number == SYS_munmap || (number == SYS_mmap && fourth & MAP_FIXED)))
        mdn_guest_on_new_pages((struct mdn_range){start, start + bytes});
}

#endif
