/* Locals. A function gathers those whose addresses it takes in one frame, real or fake, with zones
   between them, and poisons those itself. */
#ifndef MDN_CHECK_ADDRESS_LOCALS_H
#define MDN_CHECK_ADDRESS_LOCALS_H

#include "check/address/variable.h"

/* The local, or the nameless memory from alloca, nearest to a byte that has a stack's poison. False
   if no frame is there: the poison is then left over from one that was abandoned. */
bool mdn_locals_find(uintptr_t address, struct mdn_variable *variable);

#endif
