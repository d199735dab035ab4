/* Stacks through code that has no .eh_frame, or that is probing its stack. */
#include "cases.h"

static NOINLINE void inner(void)
{
    take(10);
    opaque(NULL);
}

static NOINLINE void outer(void)
{
    char frame[100];
    opaque(frame);
    inner();
    opaque(frame);
}

CASE(lose)
{
    outer();
    opaque(NULL);
}

static NOINLINE void huge_frame(void)
{
    char frame[1 << 30];
    opaque(frame);
}

CASE(probe)
{
    huge_frame();
    opaque(NULL);
}
