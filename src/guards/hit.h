/* Reporting a hit. It goes to the file of MIDDEN_GUARD_LOG; or else to the command, if that can be
   run, to be printed with names; or else to standard error as it is. Async-signal-safe. */
#ifndef MDN_GUARDS_HIT_H
#define MDN_GUARDS_HIT_H

#include <signal.h>

#include "guards/pool.h"

struct mdn_hit {
    enum mdn_hit_kind kind;
    struct mdn_slot *slot;
    uintptr_t address;
    size_t damaged_bytes;
    struct mdn_guarded_stack happened;
};

/* Each reports a slot's block only once, and returns when all that were begun are complete. */
void mdn_hit_report(const struct mdn_hit *hit);
void mdn_hit_report_fault(struct mdn_slot *slot, const siginfo_t *info, const ucontext_t *context);

#endif
