/* A blocking thread runs on through a collection. It must not start another, which would run too
   and might move a pointer behind the marker; but if it does, no block may be lost. */
#ifndef MDN_GC_LATE_THREADS_H
#define MDN_GC_LATE_THREADS_H

#include "mark/mark.h"

/* After marking from the roots: if such a thread has appeared, marks every block and says so. */
bool mdn_gc_keep_all_for_late_threads(struct mdn_marker *marker);

#endif
