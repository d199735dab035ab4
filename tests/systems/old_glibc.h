/* What the tests use and glibc 2.28 lacks. Midden's own code is built without this. */
#ifndef TESTS_SYSTEMS_OLD_GLIBC_H
#define TESTS_SYSTEMS_OLD_GLIBC_H

#include <sys/syscall.h>
#include <unistd.h>

static inline pid_t gettid(void)
{
    return (pid_t)syscall(SYS_gettid);
}

/* Midden's malloc has it, once that is loaded. */
struct mallinfo2 {
    size_t arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};

__attribute__((weak)) struct mallinfo2 mallinfo2(void) __asm__("mallinfo2");

#endif
