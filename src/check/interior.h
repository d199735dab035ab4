/* Which pointers into a block are as good as one to its start. These are the four heuristics that
   valgrind's manual describes under --leak-check-heuristics, and one each for GLib and Python. */
#ifndef MDN_CHECK_INTERIOR_H
#define MDN_CHECK_INTERIOR_H

#include "check/block.h"

bool mdn_interior_is_definite(const struct mdn_block *block, uintptr_t pointer);

#endif
