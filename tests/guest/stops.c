/* Threads are stopped while the program execs, vforks, and has odd stacks or no room for signals.
 */
#include <dlfcn.h>
#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#include "guest/guest.h"

#ifdef COLLECTED
#define GC_THREADS
#include <gc/gc.h>
#define allocate GC_malloc
#define release GC_free
#else
#include <midden/gc.h>
#define allocate malloc
#define release free
#endif

enum { STOP_SIGNAL = 33 };

static pthread_barrier_t barrier;
static atomic_bool finished;

#ifdef COLLECTED
static bool try_to_collect(void)
{
    GC_word before = GC_get_gc_no();
    GC_gcollect();
    return GC_get_gc_no() > before;
}
#else
static __typeof__(midden_gc_collect) *collect_now;
static __typeof__(midden_gc_get_stats) *get_stats;

/* Every library that stops threads has the collector. On glibc there is nothing to do. */
static bool try_to_collect(void)
{
    struct midden_gc_stats before, after;
    if (!collect_now)
        return true;
    get_stats(&before, sizeof before);
    collect_now();
    get_stats(&after, sizeof after);
    return after.collections > before.collections;
}
#endif

static void set_up(size_t parties)
{
#ifdef COLLECTED
    GC_INIT();
#else
    collect_now = dlsym(RTLD_DEFAULT, "midden_gc_collect");
    get_stats = dlsym(RTLD_DEFAULT, "midden_gc_get_stats");
#endif
    alarm(60);
    pthread_barrier_init(&barrier, NULL, (unsigned)parties);
}

/* libgc's header redirects these calls. */
static pthread_t start(void *(*function)(void *), void *argument)
{
    pthread_t thread;
    require(pthread_create(&thread, NULL, function, argument) == 0);
    return thread;
}

static void finish(pthread_t thread)
{
    require(pthread_join(thread, NULL) == 0);
}

static void refuse(const long *calls, size_t count)
{
    static struct filter filter;
    filter_make(&filter, calls, count, SECCOMP_RET_ERRNO | EPERM, SECCOMP_RET_ALLOW);
    filter_install(&filter, TO_ALL_THREADS);
}

static void refuse_queued_signals(void)
{
    refuse(&(long){SYS_rt_tgsigqueueinfo}, 1);
}

static void fill_signal_queue(void)
{
    require(setrlimit(RLIMIT_SIGPENDING, &(struct rlimit){0, 0}) == 0);
}

static void *hold_a_block(void *unused)
{
    void *block = allocate(100);
    pattern_fill(block, 100, 1);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    require(pattern_holds(block, 100, 1));
    release(block);
    return unused;
}

static void reuse_free_cells(void)
{
    for (int i = 0; i < 2000; i++)
        pattern_fill(allocate(100), 100, 2);
}

static void collect_among_holders(void (*confine)(void))
{
    pthread_t threads[20];
    set_up(COUNT(threads) + 1);
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start(hold_a_block, NULL);
    pthread_barrier_wait(&barrier);
    confine();
    for (int round = 0; round < 5; round++) {
        require(try_to_collect());
        reuse_free_cells();
    }
    pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < COUNT(threads); i++)
        finish(threads[i]);
}

static void a_full_signal_queue(void **state)
{
    collect_among_holders(fill_signal_queue);
}

static void leave_only_tgkill(void)
{
    static const long calls[] = {
        SYS_rt_tgsigqueueinfo, SYS_kill,  SYS_rt_sigaction, SYS_sigaltstack,
        SYS_process_vm_readv,  SYS_pipe2, SYS_openat,       SYS_getdents64,
        SYS_sched_yield,       SYS_msync, SYS_mincore,      SYS_ioctl};
    refuse(calls, COUNT(calls));
}

static void tgkill_alone(void **state)
{
    collect_among_holders(leave_only_tgkill);
}

static void *collect_until_finished(void *unused)
{
    while (!finished) {
        try_to_collect();
        usleep(100);
    }
    return unused;
}

static void *allocate_once(void *unused)
{
    release(opaque(allocate(8)));
    return unused;
}

/* libc carries a new id to every thread by the same signal and the same call. */
static void ids_change_and_threads_end_among_stops_by_tgkill(void **state)
{
    set_up(1);
    refuse_queued_signals();
    pthread_t collector = start(collect_until_finished, NULL);
    for (int round = 0; round < 100; round++) {
        pthread_t brief = start(allocate_once, NULL);
        require(setgid(getgid()) == 0);
        finish(brief);
    }
    finished = true;
    finish(collector);
    require(try_to_collect());
}

#ifndef COLLECTED /* libgc would wait for ever, and its own signal does outlast an exec. */
static void *collect_once(void *unused)
{
    try_to_collect();
    return unused;
}

static void child_nothing_is_pending(void **state)
{
    uint64_t pending = 0;
    require(raw_call(SYS_rt_sigpending, (long)&pending, sizeof pending, 0, 0, 0) == 0);
    assert_int_equal(pending, 0);
}

/* Blocking the signal holds open the moment between its sending and its delivery. */
static void exec_with_a_stop_pending(void **state)
{
    uint64_t mask = UINT64_C(1) << (STOP_SIGNAL - 1);
    set_up(1);
    finish(start(allocate_once, NULL));
    require(raw_call(SYS_rt_sigprocmask, SIG_BLOCK, (long)&mask, 0, sizeof mask, 0) == 0);
    finish(start(collect_once, NULL));
    if (state)
        become_test("child_nothing_is_pending");
}

static void exec_behind_libc_with_a_stop_pending(void **state)
{
    const char *words[] = {"test", "--here", "child_nothing_is_pending", NULL};
    exec_with_a_stop_pending(NULL);
    raw_call(SYS_execve, (long)"/proc/self/exe", (long)words, (long)environ, 0, 0);
    fail();
}

static void exec_with_a_stop_by_tgkill_pending(void **state)
{
    refuse_queued_signals();
    exec_with_a_stop_pending(state);
}

static void a_failed_exec_leaves_stops_working(void **state)
{
    require(execl("/absent", "absent", NULL) == -1 && errno == ENOENT);
    collect_among_holders(refuse_queued_signals);
}
#endif

static void *hold_on_signal_stack(void *bytes)
{
    char *pages = mmap(NULL, 128 * KIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(mprotect(pages + 64 * KIB, 64 * KIB, PROT_READ | PROT_WRITE) == 0);
    stack_t stack = {.ss_sp = pages + 64 * KIB, .ss_size = (size_t)bytes};
    while (sigaltstack(&stack, NULL) != 0)
        stack.ss_size += 256;
    return hold_a_block(NULL);
}

static void a_signal_stack_that_is_too_small(void **state)
{
    set_up(2);
    for (size_t bytes = 64 * KIB; bytes >= 2 * KIB; bytes /= 2) {
        pthread_t thread = start(hold_on_signal_stack, (void *)bytes);
        pthread_barrier_wait(&barrier);
        require(try_to_collect());
        pthread_barrier_wait(&barrier);
        finish(thread);
    }
}

#ifndef COLLECTED /* libgc takes its signal on the fiber. */
static atomic_bool is_on_fiber;

static void spin_on_fiber(void)
{
    for (is_on_fiber = true; !finished;)
        continue;
}

static void *run_tiny_fiber(void *unused)
{
    static char signal_stack[64 * KIB];
    ucontext_t native, fiber;
    char *pages = mmap(NULL, 128 * KIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(mprotect(pages + 64 * KIB, 64 * KIB, PROT_READ | PROT_WRITE) == 0);
    require(sigaltstack(&(stack_t){.ss_sp = signal_stack, .ss_size = 64 * KIB}, NULL) == 0);
    getcontext(&fiber);
    fiber.uc_stack = (stack_t){.ss_sp = pages + 64 * KIB, .ss_size = 512};
    fiber.uc_link = &native;
    makecontext(&fiber, spin_on_fiber, 0);
    swapcontext(&native, &fiber);
    return unused;
}

static void a_fiber_with_no_room_for_a_signal(void **state)
{
    set_up(1);
    pthread_t thread = start(run_tiny_fiber, NULL);
    while (!is_on_fiber)
        usleep(100);
    require(try_to_collect());
    finished = true;
    finish(thread);
}

static void *vfork_and_collect(void *unused)
{
    pid_t child = vfork();
    if (child == 0) {
        release(opaque(allocate(100)));
        try_to_collect();
        _exit(0);
    }
    require_clean_exit(child);
    return hold_a_block(unused);
}

/* The child is the first to use its parent thread's storage. */
static void a_child_of_vfork_leaves_the_threads_alone(void **state)
{
    set_up(3);
    pthread_t holder = start(hold_a_block, NULL), parent = start(vfork_and_collect, NULL);
    pthread_barrier_wait(&barrier);
    require(try_to_collect());
    reuse_free_cells();
    pthread_barrier_wait(&barrier);
    finish(holder);
    finish(parent);
}

/* A stop waits for the parent, the parent for the child, and the child for the stop's locks. */
static void a_child_of_vfork_may_allocate_during_a_stop(void **state)
{
    set_up(1);
    pthread_t collector = start(collect_until_finished, NULL);
    pid_t child = vfork();
    if (child == 0) {
        usleep(50000);
        release(opaque(allocate(MIB)));
        _exit(0);
    }
    require_clean_exit(child);
    finished = true;
    finish(collector);
    require(try_to_collect());
}

static void a_child_of_a_fork_behind_libc_still_collects(void **state)
{
    set_up(1);
    require(try_to_collect());
    long child = raw_call(SYS_clone, SIGCHLD, 0, 0, 0, 0);
    if (child == 0)
        raw_call(SYS_exit_group, !try_to_collect(), 0, 0, 0, 0);
    require_clean_exit((pid_t)child);
}

/* It installs its own handler of the signal, with its first thread or as it is loaded. */
static void a_second_libc_starts_a_thread(void **state)
{
    set_up(2);
    pthread_t holder = start(hold_a_block, NULL);
    pthread_barrier_wait(&barrier);
    require(try_to_collect());
    void *plugin = dlmopen(LM_ID_NEWLM, THREAD_PLUGIN, RTLD_NOW);
    require(plugin);
    void *(*call)(void *(*)(void *), void *) = dlsym(plugin, "plugin_call_on_new_thread");
    require(call((void *(*)(void *))opaque, &barrier) == &barrier && try_to_collect());
    pthread_barrier_wait(&barrier);
    finish(holder);
}
#endif

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_full_signal_queue),
        cmocka_unit_test(tgkill_alone),
        cmocka_unit_test(ids_change_and_threads_end_among_stops_by_tgkill),
        cmocka_unit_test(a_signal_stack_that_is_too_small),
#ifndef COLLECTED
        cmocka_unit_test(child_nothing_is_pending),
        cmocka_unit_test(exec_with_a_stop_pending),
        cmocka_unit_test(exec_behind_libc_with_a_stop_pending),
        cmocka_unit_test(exec_with_a_stop_by_tgkill_pending),
        cmocka_unit_test(a_failed_exec_leaves_stops_working),
        cmocka_unit_test(a_fiber_with_no_room_for_a_signal),
        cmocka_unit_test(a_child_of_vfork_leaves_the_threads_alone),
        cmocka_unit_test(a_child_of_vfork_may_allocate_during_a_stop),
        cmocka_unit_test(a_child_of_a_fork_behind_libc_still_collects),
        cmocka_unit_test(a_second_libc_starts_a_thread),
#endif
    };
    return RUN_ISOLATED(tests, argc, argv);
}
