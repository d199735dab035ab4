/* A library that `midden cc` has linked must be the first with a malloc. It is not if another of
   Midden's was preloaded, as by `midden check`, or if only one of the program's libraries needs it.
   The program is then started again with this one preloaded, before any of its code has run. */
#ifndef MDN_CHECK_PRECEDENCE_H
#define MDN_CHECK_PRECEDENCE_H

#include <stdbool.h>

/* From the constructor. False if it is too late, since dlopen is loading the library. */
bool mdn_precedence_take(char **argv, char **environment);

#endif
