/* The depot: each distinct stack, once. Private to this folder. */
#ifndef MDN_STACK_DEPOT_H
#define MDN_STACK_DEPOT_H

#include "stack/stack.h"

/* The stack's number, or 0 if it is new and cannot be stored. */
uint32_t mdn_depot_put(const mdn_frame *frames, size_t count);

#endif
