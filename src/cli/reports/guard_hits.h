/* The hits of sampled guards, in the checker's words. */
#ifndef MDN_CLI_REPORTS_GUARD_HITS_H
#define MDN_CLI_REPORTS_GUARD_HITS_H

#include "cli/formats/guard_hits.h"

/* On standard error, as findings are. Hits of one kind with the same stacks are shown once. Gives
   the number shown. */
size_t mdn_print_guard_hits(const struct mdn_guard_log *log);

#endif
