/* The time, as one number. */
#ifndef MDN_CLI_COMMON_CLOCK_H
#define MDN_CLI_COMMON_CLOCK_H

#include <stdint.h>
#include <time.h>

/* Not taken from os/base.h, since this file is also compiled beside a student's allocator. */
#define MDN_NS_PER_SECOND UINT64_C(1000000000)

static inline uint64_t mdn_clock_ns(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * MDN_NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

static inline uint64_t mdn_clock_ms(void)
{
    return mdn_clock_ns(CLOCK_MONOTONIC) / (MDN_NS_PER_SECOND / 1000);
}

#endif
