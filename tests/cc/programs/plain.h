/* A library that is compiled with no checks. */
#include <stddef.h>

void plain_fill(char *to, size_t bytes);
void plain_poke(char *at);
void plain_jump_within(void);

/* Calls the function, which may call plain_leave to come back by longjmp. */
void plain_try(void (*function)(void));
void plain_leave(void);

/* Hands a long local of its own, with no zones, to the function. */
void plain_lend_stack(void (*function)(char *bytes, size_t count));
