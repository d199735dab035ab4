/* valgrind's loss records: the blocks that are left at exit, by kind and by where they came from.
 */
#ifndef MDN_CLI_MEMCHECK_LOSSES_H
#define MDN_CLI_MEMCHECK_LOSSES_H

#include "cli/analysis/findings/findings.h"

struct mdn_amount {
    uint64_t bytes, blocks;
};

struct mdn_loss {
    struct mdn_finding leak;     /* its stack is named only if it is to be shown or matched */
    const struct mdn_rule *rule; /* that suppresses it, or NULL */
    size_t arrival;
};

struct mdn_losses {
    MDN_LIST(struct mdn_loss) records; /* the smallest first */
    struct mdn_amount by_kind[MDN_LEAK_KINDS], suppressed, in_use;
};

struct mdn_losses mdn_losses_gather(const struct mdn_findings *findings,
                                    const struct mdn_message *message);
void mdn_losses_release(struct mdn_losses *losses);

/* Both ask only about the kind. */
bool mdn_loss_is_shown(const struct mdn_loss *loss);
bool mdn_loss_is_error(const struct mdn_loss *loss);

#endif
