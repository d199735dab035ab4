/* What the tests of Midden as a guest in someone else's process share. */
#ifndef TESTS_GUEST_H
#define TESTS_GUEST_H

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/syscall.h>

#include "support/support.h"

/* Uses and drops enough memory, from malloc or from libgc, to set every helper thread going. It
   checks what it stored, and makes no system call of its own. */
void use_memory(void);

/* As use_memory, and requires a helper afterwards if the environment has EXPECT_HELPERS. */
void rouse_helpers(void);

/* Whether the test runs under this subcommand, or under "collect". */
bool is_mode(const char *name);

struct filter {
    struct sock_fprog program;
    struct sock_filter instructions[512];
};

/* A filter with one action for the listed calls, and one for the others. */
void filter_make(struct filter *filter, const long *calls, size_t count, uint32_t if_listed,
                 uint32_t otherwise);

enum route { BY_PRCTL, BY_SYSCALL, TO_ALL_THREADS, BEHIND_LIBC };

/* Skips the test where there is no seccomp. */
void filter_install(const struct filter *filter, enum route route);

/* A system call that no interposer sees. Gives the result, or -errno. */
long raw_call(long number, long a, long b, long c, long d, long e);

#endif
