/* The checks that need no compiler are still there. */
#include "cases.h"

CASE(overflow)
{
    char *block = fresh(16);
    memset(block, 0, 17);
    HIDE(block);
    free(block);
}

CASE(use_after_free)
{
    int *block = fresh(sizeof *block);
    free(block);
    HIDE(block);
    outcome = *block;
}

CASE(leak)
{
    fresh(24);
}
