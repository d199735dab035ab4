/* In place of crossing.c and neighbours.c, for a static program: it can have only one malloc. */
#include "malloc/foreign.h"

struct mdn_allocator mdn_allocator_ahead;

const struct mdn_allocator *mdn_foreign_owner(void)
{
    return NULL;
}
