/* The spans that have quarantined cells: finding them, and letting their cells go. All under the
   world lock. */
#ifndef MDN_SAFE_SWEEP_H
#define MDN_SAFE_SWEEP_H

#include "heap/span.h"

/* With the heap held: lists the spans, and visits each in address order. `visit` may be NULL.
   False if memory ran out, and some were left out. */
bool mdn_sweep_begin(void (*visit)(struct mdn_span *span));

/* With the world still stopped: makes the dangling cells quarantined again. Makes the others free,
   if the sifting was whole. */
void mdn_sweep_decide(bool is_whole);

struct mdn_swept_bytes {
    size_t released, kept, kept_weight;
};

/* With the world running, since a stopped thread may hold any lock of malloc's: gives malloc what
   was made free. */
struct mdn_swept_bytes mdn_sweep_end(void);

#endif
