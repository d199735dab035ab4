/* From what a process shares (profile/layout.h) to a profile. Exits if that has been damaged. */
#ifndef MDN_CLI_ANALYSIS_HEAP_STUDY_H
#define MDN_CLI_ANALYSIS_HEAP_STUDY_H

#include "cli/formats/profile_file.h"
#include "cli/symbols/symbols.h"
#include "os/shared.h"
#include "profile/layout.h"

/* The process may still be writing to the ledger. */
struct mdn_profile mdn_study_ledger(struct mdn_symbols *symbols, const struct mdn_ledger *ledger,
                                    enum mdn_occasion occasion);

/* If `asked` is an address in a block that is in use, the profile has the path to it. */
struct mdn_profile mdn_study_graph(struct mdn_symbols *symbols, const struct mdn_shared *segment,
                                   enum mdn_occasion occasion, uint64_t asked);

/* Whether a segment is whole, and begins with this tag. */
bool mdn_study_recognises(const struct mdn_shared *segment, uint64_t tag);

/* Reads libc's names ahead of need: every profile has some, and its debug file is slow to unpack.
   False if the ledger does not list libc yet. */
bool mdn_study_read_libc(struct mdn_symbols *symbols, const struct mdn_ledger *ledger);

#endif
