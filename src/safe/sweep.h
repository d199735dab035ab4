/* The spans that have quarantined cells: finding them, and letting their cells go. All under the
   world lock.

   A scan *passes over* spans that are still mostly live, and their freed cells go on waiting. If
   such holes were filled, blocks that are made together would lie far apart, among others that die
   at other times, and no span would ever empty. That can double a program's time. */
#ifndef MDN_SAFE_SWEEP_H
#define MDN_SAFE_SWEEP_H

#include "heap/span.h"

/* Spans of larger cells are never passed over. */
enum { MDN_SWEEP_MOST_PASSED_CELL_BYTES = 512 };

/* With the heap held: lists the spans. False if memory ran out, and some were left out. */
bool mdn_sweep_begin(void);

/* With the world stopped: passes over spans that have up to this much waiting, and visits the
   others in address order. */
void mdn_sweep_choose(size_t most_passed_bytes, void (*visit)(struct mdn_span *span));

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
