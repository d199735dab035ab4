#include "malloc/quarantine.h"

/* libmidden-safe has its own, which is filled in before any code has run. */
__attribute__((weak)) struct mdn_malloc_quarantine mdn_malloc_quarantine;
