/* Judging a pointer that is being freed, and is not the start of a block of the caller's family. */
#ifndef MDN_CHECK_BAD_FREE_H
#define MDN_CHECK_BAD_FREE_H

#include "check/block.h"

/* For an address outside the heap: whether it may be a block of another allocator's. */
bool mdn_bad_free_is_anothers(uintptr_t address);

/* The family to free a block as, where it may rightly differ from the caller's. This may take a
   lock of the loader's, which calls us while it holds that, so no arena may be held. */
enum mdn_family mdn_bad_free_excuse_family(uintptr_t address, enum mdn_family family);

/* Reports a pointer that may not be freed so. True if there is a block to free even so. */
bool mdn_bad_free_report(uintptr_t address, enum mdn_family family, uint32_t stack,
                         struct mdn_block *block);

#endif
