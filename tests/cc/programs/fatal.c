/* Bugs after which the program cannot go on. */
#include "cases.h"

static char letters[8];

static void fill(char *to, size_t bytes)
{
    for (size_t i = 0; i < number(bytes); i++)
        ((volatile char *)hide(to))[i] = 'a';
}

CASE(through_a_frame)
{
    char text[8], other[8];
    hide(other);
    fill(text, 5000);
}

CASE(through_the_heap)
{
    fill(malloc(8), 5000);
}

CASE(through_the_globals)
{
    fill(letters, 5000);
}

CASE(into_the_shadow)
{
    fill((char *)0x100000005, 1);
}

CASE(by_an_unset_pointer)
{
    fill(*(char **)hide(malloc(8)), 1);
}

CASE(without_end)
{
    char text[8];
    hide(text);
    if (number(1))
        without_end();
    hide(text);
}
