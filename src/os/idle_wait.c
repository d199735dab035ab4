#include "os/idle_wait.h"

#include "os/clock.h"
#include "os/lock.h"
#include "os/probe.h"
#include "os/syscall.h"

#define NS_PER_S (1000 * MDN_NS_PER_MS)

/* The arguments of futex(2), and its constants. */
enum { WORD, OPERATION, VALUE, TIMEOUT, BITSET = 5 };
enum { WAIT_BITSET_PRIVATE = 137, CLOCK_REALTIME_FLAG = 256 };

bool mdn_os_is_idle_wait(const struct mdn_sleep *sleep)
{
    const uint64_t *arguments = sleep->site.arguments;
    uint32_t operation = (uint32_t)arguments[OPERATION];
    if ((sleep->state != MDN_SLEEP_PENDING && sleep->state != MDN_SLEEP_BROKEN) ||
        sleep->site.call != SYS_futex)
        return false;
    if (operation == MDN_FUTEX_WAIT_PRIVATE)
        return !arguments[TIMEOUT];
    return (operation & ~(uint32_t)CLOCK_REALTIME_FLAG) == WAIT_BITSET_PRIVATE &&
           (uint32_t)arguments[BITSET] == UINT32_MAX;
}

/* 0 if the deadline has passed, or if the call would fail. */
static uint64_t time_left_ns(const uint64_t *arguments)
{
    struct timespec deadline, now = {0};
    if (!arguments[TIMEOUT])
        return MDN_FOREVER;
    if (mdn_os_peek(&deadline, arguments[TIMEOUT], sizeof deadline) != sizeof deadline ||
        deadline.tv_sec < 0 || (uint64_t)deadline.tv_nsec >= NS_PER_S)
        return 0;
    uint64_t seconds = mdn_min((uint64_t)deadline.tv_sec, UINT64_MAX / NS_PER_S - 1);
    uint64_t deadline_ns = seconds * NS_PER_S + (uint64_t)deadline.tv_nsec;
    if (!(arguments[OPERATION] & CLOCK_REALTIME_FLAG))
        return mdn_excess(deadline_ns, mdn_os_now_ns());
    if (MDN_SYSCALL(clock_realtime, CLOCK_REALTIME, &now) != 0)
        return 0;
    return mdn_excess(deadline_ns, (uint64_t)now.tv_sec * NS_PER_S + (uint64_t)now.tv_nsec);
}

enum mdn_idle_result mdn_os_continue_idle_wait(struct mdn_sleep *sleep, uint64_t most_ns)
{
    const uint64_t *arguments = sleep->site.arguments;
    uint64_t left_ns = time_left_ns(arguments), wait_ns = mdn_min(left_ns, most_ns);
    struct timespec timeout = {(time_t)(wait_ns / NS_PER_S), (long)(wait_ns % NS_PER_S)};
    long result = left_ns ? MDN_SYSCALL(futex, arguments[WORD], MDN_FUTEX_WAIT_PRIVATE,
                                        (uint32_t)arguments[VALUE], &timeout)
                          : -ETIMEDOUT;
    if (result != 0)
        return result == -ETIMEDOUT && left_ns > most_ns ? MDN_IDLE_STILL : MDN_IDLE_OVER;
    mdn_os_end_sleep(sleep, 0);
    return MDN_IDLE_WOKEN;
}

/* Every waiter must expect a spurious wake-up, says futex(2). */
void mdn_os_pass_on_wake(const struct mdn_sleep *sleep)
{
    mdn_os_wake((uint32_t *)sleep->site.arguments[WORD], 1);
}
