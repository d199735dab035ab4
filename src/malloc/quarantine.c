#include "malloc/quarantine.h"

struct mdn_malloc_quarantine mdn_malloc_quarantine;
