#include "check/address/stacks.h"

#include <sys/resource.h>

#include "guest/hooks.h"
#include "os/interrupt.h"
#include "os/syscall.h"

static struct mdn_range main_stack;

/* Whether any fiber's stack has been seen within a thread's. A function that is lower down on such
   a stack may be another fiber's, and only waiting. */
static bool has_nested_stacks;

static MDN_THREAD_LOCAL struct {
    struct mdn_range own, fiber, signals;
    size_t changes_seen;
    bool has_jumped;
} thread;

/* The kernel keeps other mappings at least this far from the top, whatever the limit. */
#define LEAST_STACK_GAP_BYTES (128 * MDN_MIB)

void mdn_stacks_start(uintptr_t top)
{
    struct rlimit limit = {.rlim_cur = 8 * MDN_MIB};
    MDN_SYSCALL(prlimit64, 0, RLIMIT_STACK, 0, &limit);
    size_t bytes = mdn_min(mdn_max(limit.rlim_cur, LEAST_STACK_GAP_BYTES / 2), 16 * MDN_GIB);
    main_stack = (struct mdn_range){top - bytes, top};
}

void mdn_stacks_start_thread(struct mdn_range stack)
{
    thread.own = stack;
}

struct mdn_range mdn_stacks_own(void)
{
    return thread.own.end ? thread.own : main_stack;
}

struct mdn_range mdn_stacks_current(void)
{
    return thread.fiber.end ? thread.fiber : mdn_stacks_own();
}

void mdn_stacks_switch(struct mdn_range stack)
{
    thread.fiber = stack;
}

void mdn_stacks_note_fiber(struct mdn_range stack)
{
    struct mdn_range own = mdn_stacks_own();
    if (stack.start > own.start && stack.end < own.end)
        mdn_store(&has_nested_stacks, true);
}

/* Some programs jump millions of times, so the kernel is asked only after a change. */
struct mdn_range mdn_stacks_for_signals(void)
{
    size_t changes = mdn_load(&mdn_guest_signal_stack_changes) + 1;
    if (thread.changes_seen != changes) {
        thread.signals = mdn_os_signal_stack();
        thread.changes_seen = changes;
    }
    return thread.signals;
}

void mdn_stacks_note_jump(void)
{
    thread.has_jumped = true;
}

struct mdn_range mdn_stacks_around(uintptr_t sp)
{
    return mdn_range_holds(thread.fiber, sp)       ? thread.fiber
           : mdn_range_holds(mdn_stacks_own(), sp) ? mdn_stacks_own()
                                                   : (struct mdn_range){0};
}

struct mdn_range mdn_stacks_left_behind(uintptr_t sp)
{
    struct mdn_range stack = mdn_stacks_around(sp);
    /* The stack for signals may lie within the thread's too. */
    if (!thread.has_jumped || !stack.end || mdn_load(&has_nested_stacks) ||
        mdn_range_holds(mdn_stacks_for_signals(), sp))
        return (struct mdn_range){0};
    return (struct mdn_range){stack.start, sp + 1};
}
