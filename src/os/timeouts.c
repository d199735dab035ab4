#include "os/timeouts.h"

#include "os/clock.h"
#include "os/probe.h"
#include "os/syscall.h"

static uint64_t ns_of(struct timespec time)
{
    if (time.tv_sec < 0 || (uint64_t)time.tv_nsec >= MDN_NS_PER_SECOND)
        return 0;
    uint64_t seconds = mdn_min((uint64_t)time.tv_sec, UINT64_MAX / MDN_NS_PER_SECOND - 1);
    return seconds * MDN_NS_PER_SECOND + (uint64_t)time.tv_nsec;
}

uint64_t mdn_os_peek_ns(uintptr_t timespec)
{
    struct timespec time;
    return mdn_os_peek(&time, timespec, sizeof time) == sizeof time ? ns_of(time) : 0;
}

uint64_t mdn_os_ns_until(uintptr_t deadline, bool is_real_time)
{
    struct timespec now = {0};
    if (is_real_time && MDN_SYSCALL(clock_realtime, CLOCK_REALTIME, &now) != 0)
        return 0;
    return mdn_excess(mdn_os_peek_ns(deadline), is_real_time ? ns_of(now) : mdn_os_now_ns());
}
