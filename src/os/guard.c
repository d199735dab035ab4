#include "os/guard.h"

#include "os/memory.h"
#include "os/probe.h"
#include "os/syscall.h"

#ifndef MADV_GUARD_INSTALL
#define MADV_GUARD_INSTALL 102
#define MADV_GUARD_REMOVE 103
#endif

static bool has_marked, has_protected, has_kept;

static bool advise(struct mdn_range pages, int advice)
{
    return MDN_SYSCALL(madvise, pages.start, pages.end - pages.start, advice) == 0;
}

static bool protect(struct mdn_range pages, int protection)
{
    return MDN_SYSCALL(mprotect, pages.start, pages.end - pages.start, protection) == 0;
}

/* Locked memory refuses the advice, and emulators accept it and do nothing. */
static bool mark(struct mdn_range pages)
{
    if (mdn_load(&has_marked))
        return advise(pages, MADV_GUARD_INSTALL);
    if (mdn_load(&has_protected) || !advise(pages, MADV_GUARD_INSTALL) ||
        mdn_os_readable_up(pages.start, pages.start + 1) != pages.start)
        return false;
    mdn_store(&has_marked, true);
    return true;
}

bool mdn_os_guard(struct mdn_range pages)
{
    if (mark(pages))
        return true;
    mdn_store(&has_protected, true);
    if (!protect(pages, PROT_NONE))
        return false;
    advise(pages, MADV_DONTNEED);
    return true;
}

bool mdn_os_guard_keeping(struct mdn_range pages)
{
    mdn_store(&has_kept, true);
    return protect(pages, PROT_NONE);
}

void mdn_os_unguard(struct mdn_range pages)
{
    bool failed = mdn_load(&has_marked) && !advise(pages, MADV_GUARD_REMOVE);
    failed |= (mdn_load(&has_protected) || mdn_load(&has_kept)) && !mdn_os_make_writable(pages);
    /* A filter may have come since. Nobody needs what the pages hold. */
    if (failed)
        mdn_os_renew(pages.start, pages.end - pages.start);
}

bool mdn_os_guards_cost_mappings(void)
{
    return mdn_load(&has_protected);
}

bool mdn_os_make_writable(struct mdn_range pages)
{
    return protect(pages, PROT_READ | PROT_WRITE);
}
