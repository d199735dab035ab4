/* The default policy. No step of it depends on how many blocks there are.

   Small requests get cells, which have no header: a run is a held block cut into as many as 64
   cells of one size, with a bitmap of the vacant ones (default.c). A run is exactly as long as its
   cells and may lie anywhere, so a map tells which run an address is in (run_map.c). Everything
   else is a block from finely spaced bins, found through two levels of bitmap (bins.h). */
#ifndef MDN_REGION_DEFAULT_LAYOUT_H
#define MDN_REGION_DEFAULT_LAYOUT_H

#include "bins.h"

enum {
    MDN_CELL_STEP_BYTES = 8,
    MDN_LARGEST_CELL_BYTES = 256,
    MDN_CELL_CLASSES = MDN_LARGEST_CELL_BYTES / MDN_CELL_STEP_BYTES,
};

struct MDN_OVERLAY mdn_default {
    mdn_word open_runs[MDN_CELL_CLASSES]; /* lists of the runs that have a vacant cell */
    uint8_t demand[MDN_CELL_CLASSES];     /* requests that found no run, up to a threshold */
    uint32_t directory, directory_slots, leaf_count;       /* the run map */
    mdn_word filled_words, filled[MDN_BIN_WORDS], heads[]; /* the bins */
};

static inline struct mdn_default *mdn_default_of(const struct mdn_control *control)
{
    return mdn_policy_state(control);
}

#endif
