/* Naming where an unset value came from, and reporting its use. */
#ifndef MDN_CHECK_UNSET_ORIGINS_H
#define MDN_CHECK_UNSET_ORIGINS_H

#include "check/protocol.h"

/* Adds the stack that begins at `use`, and what is known of the origin, and sends the record. */
void mdn_origins_report(struct mdn_record record, const struct mdn_origin *use, uint32_t origin);

/* The same for an unset byte at `address`, in a range that is being used as a whole. The range then
   counts as set, so that it is not reported again as it is passed on. */
void mdn_origins_report_bytes(struct mdn_range range, uintptr_t address, unsigned argument,
                              const struct mdn_origin *use);

#endif
