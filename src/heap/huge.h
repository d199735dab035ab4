/* When to ask for transparent huge pages. Private to this folder; callers hold the mapping lock. */
#ifndef MDN_HEAP_HUGE_H
#define MDN_HEAP_HUGE_H

#include "os/base.h"

/* The size of the huge pages that a heap this large may have, or 0 for none. */
size_t mdn_huge_page_bytes(size_t used_bytes);

/* Cold pages are about to be used. `room` is the free extent around them; `dense` says that
   their user is known to fill what it takes. */
void mdn_huge_consider(struct mdn_range taken, struct mdn_range room, bool dense,
                       size_t used_bytes);

/* Pages are being purged: keeps the kernel from filling them in again. */
void mdn_huge_withdraw(struct mdn_range purged);

#endif
