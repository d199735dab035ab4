/* What tests share. Includes cmocka. */
#ifndef TESTS_SUPPORT_H
#define TESTS_SUPPORT_H

#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

/* cmocka 1 lacks the assertions that cmocka 2 would have us use. */
#define CMOCKA_DISABLE_DEPRECATION_WARNINGS
#define CMOCKA_DISABLE_DEPRECTATION_WARNINGS /* as 2.0 spells it */
#include <cmocka.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)
#define COUNT(array) (sizeof(array) / sizeof(array)[0])
#define NOINLINE __attribute__((noinline))

/* Running tests. */

/* The body of main. Runs the tests that the arguments name, or all of them, each in a process of
   its own, so that it starts with a fresh heap and a crash takes no other test with it. */
#define RUN_ISOLATED(tests, argc, argv) run_isolated(tests, COUNT(tests), argc, argv)
int run_isolated(const struct CMUnitTest *tests, size_t count, int argc, char **argv);

/* Replaces this process with a fresh copy of the program that runs one test. */
void become_test(const char *test_name) __attribute__((noreturn));

/* Says why, and exits with status 77. */
void skip_because(const char *reason) __attribute__((noreturn));

/* Assertions for any thread or child process, where cmocka's cannot be used. They abort. */
#define require(condition) ((condition) ? (void)0 : require_failed(__FILE__, __LINE__, #condition))
#define require_at_most(value, most) require_order(value, most, __FILE__, __LINE__, #value, #most)
#define require_at_least(value, least) require_at_most(least, value)
void require_failed(const char *file, int line, const char *condition) __attribute__((noreturn));
void require_order(uint64_t low, uint64_t high, const char *file, int line, const char *low_text,
                   const char *high_text);

/* Child processes. */

struct outcome {
    int status;        /* as from waitpid */
    char errors[4096]; /* the start of its standard error */
};

/* Calls function(argument) in a child that dumps no core, and exits 0 if that returns. */
struct outcome run_in_child(void (*function)(void *), void *argument);

/* Starts this program afresh to run one function, through RUN_ISOLATED, with these NAME=value
   strings (then NULL) added to its environment. A test whose name begins `child_` runs only so. */
struct outcome run_again(const char *test_name, ...) __attribute__((sentinel));

/* As run_again, with no settings and under a limit on address space. */
struct outcome run_again_within(const char *test_name, size_t address_space_bytes);

/* Requires exit status 0, and shows the child's errors otherwise. */
void require_success(struct outcome outcome);

/* Requires SIGABRT, after a line that begins "midden: " and contains `words`. */
void require_abort(void (*function)(void *), void *argument, const char *words);

/* Whether a line of the text begins "midden: " and contains `words`. */
bool has_message(const char *text, const char *words);

/* Waits for a child, and requires exit status 0. */
void require_clean_exit(pid_t child);

/* Threads. */

pthread_t start_thread(void *(*function)(void *), void *argument);
void *join_thread(pthread_t thread);

/* Runs function((void *)index) on `count` threads at once, and waits for them. */
void run_threads(size_t count, void *(*function)(void *));

void sleep_ms(unsigned milliseconds);
uint64_t now_ms(void);

/* This process, as the kernel sees it. None of these allocates. */

/* A "Name: number" line of a file under /proc, with kB turned into bytes. */
size_t proc_field(const char *path, const char *name);
size_t resident_bytes(void);
size_t peak_resident_bytes(void);
size_t address_space_bytes(void);
size_t mapping_count(void);
size_t thread_count(void);

/* Polls until measure() <= most or the time is up, and returns the last measurement. */
size_t wait_for_at_most(size_t (*measure)(void), size_t most, unsigned timeout_ms);

/* Random numbers and patterns. */

/* TEST_SEED from the environment, or 1. */
uint64_t test_seed(void);

/* SplitMix64: any state is a good seed. */
static inline uint64_t random_next(uint64_t *state)
{
    uint64_t bits = *state += 0x9e3779b97f4a7c15;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
}

static inline size_t random_below(uint64_t *state, size_t bound)
{
    return (size_t)(random_next(state) % bound);
}

/* A size below 2^bits, each power of two being as likely as any other. */
static inline size_t random_size(uint64_t *state, unsigned bits)
{
    return random_below(state, (size_t)2 << random_below(state, bits));
}

/* A pattern depends on its key and the offset, and no word of it looks like a pointer. */
void pattern_fill(void *block, size_t size, uint64_t key);
bool pattern_holds(const void *block, size_t size, uint64_t key);
bool all_bytes_are(const void *block, size_t size, unsigned char value);

/* Hiding pointers from the compiler and the collector. */

/* Overwrites the dead stack below the caller, and the scratch registers. */
void scrub_stack(void);

/* Calls function(argument) far down the stack, then scrubs what it left there. */
void call_and_scrub(void (*function)(void *), void *argument);

/* The same pointer, of which the compiler now knows nothing, and which it must hold until here. */
static inline void *opaque(const void *pointer)
{
    __asm__ volatile("" : "+r"(pointer) : : "memory");
    return (void *)pointer;
}

static inline size_t opaque_size(size_t size)
{
    return (size_t)opaque((void *)size);
}

static inline uintptr_t hide(const void *pointer)
{
    return (uintptr_t)opaque((void *)~(uintptr_t)pointer);
}

static inline void *reveal(uintptr_t hidden)
{
    return (void *)~(uintptr_t)opaque((void *)hidden);
}

#ifdef __cplusplus
}
#endif

#endif
