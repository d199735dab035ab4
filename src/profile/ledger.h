/* This process's figures, and the table of its sampled blocks. */
#ifndef MDN_PROFILE_LEDGER_H
#define MDN_PROFILE_LEDGER_H

#include "os/shared.h"
#include "os/table.h"
#include "profile/layout.h"

struct mdn_sample {
    uintptr_t block;
    uint64_t bytes, cell_bytes, weight;
    uint32_t site;
};

/* Of mdn_sample: malloc's, then the collector's. Locked. */
extern MDN_HIDDEN struct mdn_table mdn_samples[2];

/* NULL if this process is not being profiled. */
struct mdn_ledger *mdn_ledger(void);
const struct mdn_shared *mdn_ledger_segment(void);

/* Once, from a constructor, before the world starts: makes fork safe. */
void mdn_ledger_start(void);

/* Then one of these, which return 0 or an errno value. The child of a fork gets a copy of its own.
   The first is for a constructor, and its ledger can be shared. The second needs fork held off. */
int mdn_ledger_open(const char *program, uint64_t sample_bytes);
int mdn_ledger_open_late(const char *program);

/* See `graph_phase`. */
void mdn_ledger_next_graph_phase(void);

/* Recursive; taken after the world lock and before the page lock. Whoever stops the world holds it
   meanwhile, so that no thread is stopped inside it. */
void mdn_ledger_lock(void);
void mdn_ledger_unlock(void);
bool mdn_ledger_is_locked_by_me(void);

/* The rest are called locked, with a ledger. */

/* False when memory runs out. `site` is the depot's number for its stack. */
bool mdn_ledger_add(struct mdn_sample sample, bool collected);
void mdn_ledger_remove(struct mdn_sample *sample, bool collected);
void mdn_ledger_resize(struct mdn_sample *sample, size_t bytes);

/* Takes back the removal of a block whose reallocation failed. */
bool mdn_ledger_restore(struct mdn_sample sample);

/* Of a late ledger; 0 is off. */
void mdn_ledger_note_sampling(uint64_t sample_bytes);

void mdn_ledger_add_pause(uint64_t pause_ns);

/* Brings the timeline up to now. Adding a sample does so too; do it before removing any. */
void mdn_ledger_tick(void);

/* Copies what is in use to a zeroed ledger, or to an earlier copy. */
void mdn_ledger_copy(struct mdn_ledger *to, const struct mdn_ledger *from);

/* Lists the modules that have been met since the last call. */
void mdn_ledger_list_modules(struct mdn_ledger *ledger);

#endif
