#include "plain.h"

#include <setjmp.h>
#include <string.h>

static __thread jmp_buf place;

void plain_fill(char *to, size_t bytes)
{
    memset(to, 1, bytes);
}

void plain_poke(char *at)
{
    *at = 1;
}

void plain_try(void (*function)(void))
{
    if (!setjmp(place))
        function();
}

void plain_leave(void)
{
    longjmp(place, 1);
}

void plain_jump_within(void)
{
    plain_try(plain_leave);
}

void plain_lend_stack(void (*function)(char *bytes, size_t count))
{
    char bytes[24 * 1024];
    function(bytes, sizeof bytes);
}
