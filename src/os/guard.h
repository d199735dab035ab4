/* Pages that fault when touched. Ranges are page-aligned, and nothing here changes errno. */
#ifndef MDN_OS_GUARD_H
#define MDN_OS_GUARD_H

#include "os/base.h"

/* Their contents are lost. False if the kernel refuses. */
bool mdn_os_guard(struct mdn_range pages);
void mdn_os_unguard(struct mdn_range pages);

/* The same as mdn_os_guard, but their contents are kept, and it always splits a mapping. */
bool mdn_os_guard_keeping(struct mdn_range pages);

/* Before Linux 6.13 each guard splits a mapping, and a process may have only so many. */
bool mdn_os_guards_cost_mappings(void);

/* Undoes the program's own mprotect. */
bool mdn_os_make_writable(struct mdn_range pages);

#endif
