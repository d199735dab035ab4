/* Globals. The compiler puts a zone after each, and lists them when their file is loaded. */
#ifndef MDN_CHECK_ADDRESS_GLOBALS_H
#define MDN_CHECK_ADDRESS_GLOBALS_H

#include "check/address/variable.h"

/* The one nearest to an address in such a zone. Takes no lock. */
bool mdn_globals_find(uintptr_t address, struct mdn_variable *variable);

#endif
