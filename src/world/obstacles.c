#include "world/obstacles.h"

#include "os/fallback.h"
#include "world/registry.h"

#define FAILED "stops given up, as "

static const struct {
    unsigned unreported; /* failures in a row, before the warning */
    const char *what, *why;
} kinds[MDN_OBSTACLE_COUNT] = {
    [MDN_OBSTACLE_SIGNAL_BLOCKED] = {3, FAILED "a thread blocked signal 33", "blocks signal 33"},
    [MDN_OBSTACLE_VFORK_PARENT] = {31, FAILED "a thread was in vfork",
                                   "waits for a child of vfork"},
    [MDN_OBSTACLE_NO_ANSWER] = {3, FAILED "a thread did not answer", "does not answer signal 33"},
    [MDN_OBSTACLE_VFORK_CHILD] = {31, FAILED "they were made in a child of vfork",
                                  "allocates in another process's memory, as after vfork"},
    [MDN_OBSTACLE_NO_SIGNAL] = {0, FAILED "no signal could be sent",
                                "cannot be signalled, for a seccomp filter or RLIMIT_SIGPENDING"},
    [MDN_OBSTACLE_NO_PROBE] = {0, FAILED "memory could not be probed",
                               "cannot ask which memory is readable, for a seccomp filter"},
    [MDN_OBSTACLE_NO_CENSUS] = {3, FAILED "threads or libraries could not be listed",
                                "lacks the memory or descriptors to list threads and libraries"},
    [MDN_OBSTACLE_NO_THREAD_LIST] = {0, FAILED "there was no list of threads",
                                     "can get no list of the others from libc or /proc"},
    /* world/tools.c gives the remedy. */
    [MDN_OBSTACLE_ASAN] = {UINT32_MAX, FAILED "ASan hid some roots", ""},
};

void mdn_obstacle_note(enum mdn_obstacle obstacle, int thread_id)
{
    mdn_assert_world_locked();
    static struct mdn_fallback fallbacks[MDN_OBSTACLE_COUNT];
    static unsigned failures;
    if (!obstacle) {
        failures = 0;
        return;
    }
    struct mdn_fallback *fallback = &fallbacks[obstacle];
    fallback->what = kinds[obstacle].what;
    if (failures++ < kinds[obstacle].unreported)
        mdn_fallback_count(fallback);
    else
        mdn_fallback_warn(fallback,
                          "thread %d %s, so nothing is collected or searched while that lasts",
                          thread_id, kinds[obstacle].why);
}
