/* Which candidates are guarded, and what free and realloc do with those. */
#ifndef MDN_GUARDS_SAMPLING_H
#define MDN_GUARDS_SAMPLING_H

#include "guards/format.h"
#include "os/base.h"

/* Once, from a constructor. False without memory. */
bool mdn_guards_start(void);

/* How many calls are to pass before the next candidate. */
long mdn_guards_draw_gap(void);

/* NULL if it is not to be guarded, as for a size of 0. Leaves errno alone. */
void *mdn_guards_allocate(size_t size, enum mdn_guarded_call call);

#endif
