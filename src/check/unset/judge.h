/* Whether bytes that seem unset really are.

   A byte that still holds the pattern or its witness may have been written by plain code, with that
   very value. Four such bytes in a row are taken as proof that it was not. Fewer are let pass if
   there is any sign that plain code has been there. */
#ifndef MDN_CHECK_UNSET_JUDGE_H
#define MDN_CHECK_UNSET_JUDGE_H

#include "os/frames.h"

/* The first unset byte of a range, or 0. `caller` is the checked function that is using it. If
   that is NULL, only proof will do. */
uintptr_t mdn_judge_range(uintptr_t start, size_t bytes, const struct mdn_origin *caller);

#endif
