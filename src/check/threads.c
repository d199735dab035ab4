#include "check/threads.h"

#include "check/detector.h"
#include "check/wrapped.h"
#include "os/array.h"
#include "os/fault.h"
#include "os/lock.h"
#include "os/probe.h"
#include "os/thread_exit.h"
#include "tool/process.h"
#include "world/stop.h"
#include "world/threads.h"

/* Thread-local data lies within a thread's stack, so for as long as this word is still there, the
   stack has not been unmapped and its addresses put to another use. */
#define SIGNATURE UINT64_C(0x6b63617473206e64)
static MDN_THREAD_LOCAL uint64_t signature;

struct stack {
    struct mdn_range range;
    const uint64_t *signature;
};

static struct mdn_array stacks; /* under the world lock */
static MDN_THREAD_LOCAL void *lent_signal_stack;

static void forget_stack(size_t index)
{
    struct stack *known = stacks.items;
    known[index] = known[--stacks.count];
}

struct mdn_range mdn_threads_own_stack(void)
{
    pthread_attr_t attributes;
    void *start;
    size_t bytes;
    if (pthread_getattr_np(pthread_self(), &attributes) != 0)
        return (struct mdn_range){0};
    pthread_attr_getstack(&attributes, &start, &bytes);
    pthread_attr_destroy(&attributes);
    return (struct mdn_range){(uintptr_t)start, (uintptr_t)start + bytes};
}

static void note_own_stack(struct mdn_range range)
{
    struct stack own = {range, &signature};
    signature = SIGNATURE;
    mdn_world_lock();
    const struct stack *known = stacks.items;
    for (size_t i = stacks.count; i-- > 0;)
        if (known[i].range.start < own.range.end && own.range.start < known[i].range.end)
            forget_stack(i);
    mdn_array_push(&stacks, &own, sizeof own);
    mdn_world_unlock();
}

void mdn_threads_unblock_faults(void)
{
    sigset_t faults;
    sigemptyset(&faults);
    sigaddset(&faults, SIGSEGV);
    sigaddset(&faults, SIGBUS);
    pthread_sigmask(SIG_UNBLOCK, &faults, NULL);
}

struct launch {
    void *(*run)(void *);
    thrd_start_t run_c11;
    void *argument;
    bool stack_is_libcs;
    uint32_t taken;
};

static void end_thread(void)
{
    mdn_detector_end_thread();
    if (lent_signal_stack)
        mdn_os_take_back_signal_stack(lent_signal_stack);
}

static struct launch begin_thread(struct launch *shared)
{
    struct launch launch = *shared;
    mdn_store_release(&shared->taken, 1);
    mdn_os_wake(&shared->taken, 1);
    mdn_threads_unblock_faults();
    if (mdn_os_at_thread_exit(end_thread))
        lent_signal_stack = mdn_os_lend_signal_stack();
    struct mdn_range stack = mdn_threads_own_stack();
    mdn_detector_start_thread(stack);
    if (launch.stack_is_libcs && stack.end)
        note_own_stack(stack);
    return launch;
}

MDN_THREAD_ENTRY static void *run_thread(void *data)
{
    struct launch launch = begin_thread(data);
    void *result = launch.run(launch.argument);
    __asm__ volatile(""); /* reports end at this frame, so the call must not become a jump */
    return result;
}

MDN_THREAD_ENTRY static int run_c11_thread(void *data)
{
    struct launch launch = begin_thread(data);
    int result = launch.run_c11(launch.argument);
    __asm__ volatile("");
    return result;
}

/* Waits until the new thread has copied `launch`, which is on our stack. Keeping the argument on a
   stack, and not in a block, lets a collector see it all along. */
static void await_start(struct launch *launch)
{
    while (!mdn_load_acquire(&launch->taken))
        mdn_os_wait(&launch->taken, 0, MDN_FOREVER);
    mdn_world_expect_threads();
}

static bool has_own_stack(const pthread_attr_t *attributes)
{
    void *start;
    size_t bytes;
    /* glibc keeps the stack's top, which is 0 until it is set. */
    return attributes && pthread_attr_getstack(attributes, &start, &bytes) == 0 && start &&
           (uintptr_t)start + bytes;
}

int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                   void *argument)
{
    struct launch launch = {
        .run = run, .argument = argument, .stack_is_libcs = !has_own_stack(attributes)};
    int error = MDN_REAL(pthread_create)(thread, attributes, run_thread, &launch);
    if (!error)
        await_start(&launch);
    return error;
}

int thrd_create(thrd_t *thread, thrd_start_t run, void *argument)
{
    struct launch launch = {.run_c11 = run, .argument = argument, .stack_is_libcs = true};
    int result = MDN_REAL(thrd_create)(thread, run_c11_thread, &launch);
    if (result == thrd_success)
        await_start(&launch);
    return result;
}

void mdn_threads_each_stack(void (*visit)(struct mdn_range stack))
{
    mdn_assert_world_locked();
    const struct stack *known = stacks.items;
    for (size_t i = 0; i < stacks.count; i++) {
        uint64_t word = 0;
        mdn_os_peek(&word, (uintptr_t)known[i].signature, sizeof word);
        if (word == SIGNATURE)
            visit(known[i].range);
    }
}

void mdn_threads_start(void)
{
    mdn_os_thread_exit_start();
    /* Every thread gets one like it. */
    mdn_os_lend_signal_stack();
    struct mdn_range stack = mdn_os_signal_stack();
    mdn_os_expect_signal_stack(stack.end - stack.start);
}
