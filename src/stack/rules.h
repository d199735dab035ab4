/* What is known about each return address, so that .eh_frame is read once for each. Private to this
 * folder. */
#ifndef MDN_STACK_RULES_H
#define MDN_STACK_RULES_H

#include "stack/eh_frame.h"
#include "stack/stack.h"

struct mdn_call_site {
    uintptr_t pc; /* stored last, with release order */
    mdn_frame frame;
    struct mdn_unwind_rule rule;
};

/* Open addressing. An outgrown table stays, for readers that are still in it. */
struct mdn_rules {
    size_t mask;
    struct mdn_call_site *sites;
};

extern MDN_HIDDEN const struct mdn_rules *mdn_rules;

/* Changes whenever a walk might give another answer than before, as when a module is unloaded. */
extern MDN_HIDDEN uint32_t mdn_rules_epoch;

/* Whether code that is in no file is taken to keep frame pointers. */
bool mdn_rules_guess_generated(void);

MDN_FAST size_t mdn_rules_hash(uintptr_t pc)
{
    return pc ^ pc >> 11;
}

/* The answer may be put in `spare`. */
const struct mdn_call_site *mdn_rules_find_slow(uintptr_t pc, struct mdn_call_site *spare);

MDN_FAST const struct mdn_call_site *mdn_rules_find(const struct mdn_rules *rules, uintptr_t pc,
                                                    struct mdn_call_site *spare)
{
    const struct mdn_call_site *site = &rules->sites[mdn_rules_hash(pc) & rules->mask];
    return mdn_likely(mdn_load_acquire(&site->pc) == pc) ? site : mdn_rules_find_slow(pc, spare);
}

#endif
