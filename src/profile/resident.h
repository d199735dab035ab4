/* What the process's resident memory is in. */
#ifndef MDN_PROFILE_RESIDENT_H
#define MDN_PROFILE_RESIDENT_H

#include "profile/layout.h"

/* Fills in the parts, and notes their sum in the ledger. They stay zero without /proc. The world is
   stopped, so nothing changes meanwhile, and no thread sees the files that this opens. */
void mdn_resident_measure(uint64_t parts[MDN_RESIDENT_PARTS]);

/* Says that a mapping is the profiler's, though mdn_os_map did not make it. It replaces the
   last such. */
void mdn_resident_disown(struct mdn_range mapping);

#endif
