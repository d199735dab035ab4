#include "os/descriptors.h"

#include <limits.h>

#include "os/syscall.h"

static bool is_open(int descriptor)
{
    return MDN_SYSCALL(fcntl_flags, descriptor, F_GETFD) >= 0;
}

static int choose_guard(void)
{
    enum { LEAST_LEFT = 16 };
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    MDN_SYSCALL(prlimit64, 0, RLIMIT_NOFILE, NULL, &limit);
    int most = limit.rlim_cur <= INT_MAX ? (int)limit.rlim_cur : 0;
    for (int left = most / 2; left >= LEAST_LEFT; left /= 2)
        if (!is_open(most - left))
            return most - left;
    return -1;
}

bool mdn_os_descriptors_run_low(struct mdn_descriptor_watch *watch)
{
    if (!watch->guard) {
        watch->guard = choose_guard();
        return false;
    }
    bool is_low = watch->guard > 0 && is_open(watch->guard);
    if (is_low)
        watch->guard = -1;
    return is_low;
}
