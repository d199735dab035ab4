/* A program made of cases. It runs those that its arguments name, or else all of them. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct test_case {
    const char *name;
    void (*run)(void);
};

#define CASE(name)                                                                                 \
    static void name(void);                                                                        \
    __attribute__((used, section("cases"))) static struct test_case name##_case = {#name, name};   \
    __attribute__((noinline)) static void name(void)

extern struct test_case __start_cases[], __stop_cases[];

static volatile int outcome;

/* A branch that no optimiser can remove. */
#define USE(condition)                                                                             \
    do {                                                                                           \
        if (condition)                                                                             \
            outcome++;                                                                             \
    } while (0)

/* The optimiser then knows nothing of the memory, and leaves a local in it. */
#define HIDE(pointer) __asm__ volatile("" : : "r"(pointer) : "memory")

static inline void *fresh(size_t bytes)
{
    void *block = malloc(bytes);
    HIDE(block);
    return block;
}

int main(int argc, char **argv)
{
    for (struct test_case *at = __start_cases; at < __stop_cases; at++) {
        if (argc == 1 || strcmp(argv[1], at->name) == 0)
            at->run();
        /* What one case has handed to plain code must not excuse the next one's locals. */
        for (int i = 0; i < 8; i++)
            outcome = getpid();
    }
    return 0;
}
