/* A program of cases. It runs those that its arguments name, or else all. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CASE(name)                                                                                 \
    __attribute__((noinline)) static void name(void);                                              \
    __attribute__((constructor)) static void add_##name(void)                                      \
    {                                                                                              \
        cases[case_count].word = #name;                                                            \
        cases[case_count++].run = name;                                                            \
    }                                                                                              \
    static void name(void)

#define EXPECT(condition)                                                                          \
    ((condition) ? (void)0 : (printf("line %d: %s\n", __LINE__, #condition), exit(1)))

static struct {
    const char *word;
    void (*run)(void);
} cases[128];
static int case_count;

static volatile long sink;

/* The optimiser knows nothing of the result, and must suppose that the memory is used. It
   is not inlined, since Clang keeps the locals of a function with assembly on the real stack. */
__attribute__((noinline)) static void *hide(const void *pointer)
{
    __asm__ volatile("" : "+r"(pointer) : : "memory");
    return (void *)pointer;
}

static inline size_t number(size_t value)
{
    return (size_t)hide((void *)value);
}

int main(int argc, char **argv)
{
    for (int i = 0; i < case_count; i++)
        for (int j = argc > 1; j < argc; j++)
            if (!j || strcmp(argv[j], cases[i].word) == 0)
                cases[i].run();
    puts("done");
    return 0;
}
