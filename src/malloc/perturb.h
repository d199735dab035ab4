/* MALLOC_PERTURB_: freed blocks are filled with a byte, and new ones with its complement. */
#ifndef MDN_MALLOC_PERTURB_H
#define MDN_MALLOC_PERTURB_H

#include "malloc/hooks.h"

extern MDN_HIDDEN const struct mdn_hook mdn_perturb_hook;

#endif
