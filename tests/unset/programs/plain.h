/* A library that is not compiled for the checker. */
#include <stddef.h>

struct pair {
    char small;
    int large;
};

void plain_copy(void *to, const void *from, size_t bytes);
void plain_fill(void *to, int byte, size_t bytes);
void plain_clear(void *to, size_t bytes);
int plain_call(int (*function)(int, int));
int plain_jump(int unused, int (*function)(int));
int plain_lend_locals(int (*function)(const unsigned char *, size_t), int byte);
int plain_call_variadic(int (*function)(int, ...));
void plain_call_and_overwrite(void (*function)(long *), long *place, int times);
struct pair plain_pair(void);
void plain_write(int file, const void *from, size_t bytes);
