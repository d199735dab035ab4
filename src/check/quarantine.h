/* Freed blocks wait, filled or sealed, until a sweep finds nothing that points to them. So a stale
   pointer never meets a reused block, however late it is used. */
#ifndef MDN_CHECK_QUARANTINE_H
#define MDN_CHECK_QUARANTINE_H

#include "check/arena.h"

/* A sealed block holds only addresses and page tables, so it counts for less. */
enum { MDN_SEALED_DISCOUNT = 4 };

void mdn_quarantine_add(size_t bytes);

MDN_FAST void mdn_quarantine_count(struct mdn_arena *arena, size_t bytes)
{
    arena->quarantined_bytes += bytes;
    if (mdn_unlikely(arena->quarantined_bytes >= 64 * MDN_KIB)) {
        mdn_quarantine_add(arena->quarantined_bytes);
        arena->quarantined_bytes = 0;
    }
}

bool mdn_quarantine_is_due(void);

/* Makes the cells of forgotten blocks free. The caller is in no arena. */
void mdn_quarantine_sweep(void);

#endif
