/* For tests of cycles, which need a kernel that tracks written pages. */
#ifndef TESTS_GC_TRACKING_H
#define TESTS_GC_TRACKING_H

#include <fcntl.h>
#include <midden/gc.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "support/support.h"

static inline void skip_without_tracking(void)
{
    enum { USER_MODE_ONLY = 1, API_VERSION = 0xaa, WP_ASYNC = 1 << 15 };
    uint64_t handshake[3] = {API_VERSION, WP_ASYNC};
    int file = (int)syscall(SYS_userfaultfd, O_CLOEXEC | USER_MODE_ONLY);
    if (file < 0 || syscall(SYS_ioctl, file, _IOWR(API_VERSION, 0x3f, handshake), handshake) != 0)
        skip_because("this kernel does not track written pages");
    close(file);
}

static inline uint64_t collections_so_far(void)
{
    struct midden_gc_stats stats;
    midden_gc_get_stats(&stats, sizeof stats);
    return stats.collections;
}

/* Runs a cycle in the shortest steps that there are, with a call before each, and counts them. */
static inline size_t step_through_cycle(void (*before_step)(size_t step))
{
    size_t steps = 0;
    midden_gc_set_automatic(0);
    while (midden_gc_step(1))
        continue;
    uint64_t before = collections_so_far();
    midden_gc_start_cycle();
    while (collections_so_far() == before) {
        before_step(steps++);
        scrub_stack();
        if (!midden_gc_step(1) && collections_so_far() == before)
            midden_gc_collect();
    }
    return steps;
}

#endif
