#include "plain.h"

#include <string.h>
#include <unistd.h>

void plain_copy(void *to, const void *from, size_t bytes)
{
    for (size_t i = 0; i < bytes; i++)
        ((volatile char *)to)[i] = ((const char *)from)[i];
}

void plain_fill(void *to, int byte, size_t bytes)
{
    for (size_t i = 0; i < bytes; i++)
        ((volatile char *)to)[i] = (char)byte;
}

void plain_clear(void *to, size_t bytes)
{
    memset(to, 0, bytes);
}

int plain_call(int (*function)(int, int))
{
    function(1, 2);
    return 3;
}

int plain_jump(int unused, int (*function)(int))
{
    return function(4);
}

int plain_lend_locals(int (*function)(const unsigned char *, size_t), int byte)
{
    unsigned char locals[512];
    plain_fill(locals, byte, sizeof locals);
    return function(locals, sizeof locals);
}

int plain_call_variadic(int (*function)(int, ...))
{
    return function(9, 1, 2, 3, 4, 5, 6, 7, 8, 9) + 1;
}

void plain_call_and_overwrite(void (*function)(long *), long *place, int times)
{
    while (times--) {
        function(place);
        *place = 0x1234567812345678;
    }
}

struct pair plain_pair(void)
{
    return (struct pair){1, 2};
}

void plain_write(int file, const void *from, size_t bytes)
{
    if (write(file, from, bytes) < 0)
        _exit(1);
}
