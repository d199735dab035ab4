/* Containers and sandboxes refuse system calls and resources. Each test restricts only itself. */
#include <dlfcn.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "gc/witness.h"

enum { PLACES = 4, THREADS = 3 };

static pthread_barrier_t barrier;
static pthread_key_t keys[40];
static void **(*plugin_local)(void);

static void refuse(unsigned system_call)
{
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, system_call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {COUNT(filter), filter};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &program) != 0)
        skip_because("seccomp is not available");
}

static void deny(int resource)
{
    require(setrlimit(resource, &(struct rlimit){0, 0}) == 0);
}

static void fill_key(void *number)
{
    pthread_setspecific(keys[COUNT(keys) - 1], witness_new((size_t)number));
}

static void *hold(void *index)
{
    static __thread void *local;
    void *on_stack;
    size_t first = (size_t)index * PLACES;
    pthread_barrier_wait(&barrier);
    witness_place(&on_stack, first);
    witness_place(&local, first + 1);
    witness_place(plugin_local(), first + 2);
    call_and_scrub(fill_key, (void *)(first + 3));
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return opaque(&on_stack) ? NULL : index;
}

static void start_holders(void)
{
    alarm(60);
    for (size_t i = 0; i < COUNT(keys); i++)
        pthread_key_create(&keys[i], NULL);
    plugin_local = dlsym(dlopen(BUILD_FOLDER "/plugin.so", RTLD_NOW), "plugin_local");
    pthread_barrier_init(&barrier, NULL, THREADS + 1);
    for (size_t i = 0; i < THREADS; i++)
        start_thread(hold, (void *)i);
}

static void require_nothing_lost(void)
{
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    struct tree *worth_helpers = tree_new(17);
    collect_thoroughly();
    churn(8 * MIB);
    assert_int_equal(witnesses_alive(0, THREADS * PLACES), THREADS * PLACES);
    tree_check(worth_helpers, 17);
}

static void with_no_file_descriptors(void **state)
{
    start_holders();
    deny(RLIMIT_NOFILE);
    require_nothing_lost();
}

static void with_no_process_vm_readv(void **state)
{
    start_holders();
    refuse(SYS_process_vm_readv);
    require_nothing_lost();
}

static void with_neither(void **state)
{
    start_holders();
    refuse(SYS_process_vm_readv);
    deny(RLIMIT_NOFILE);
    require_nothing_lost();
}

static void with_no_proc_and_no_advice(void **state)
{
    start_holders();
    refuse(SYS_openat);
    refuse(SYS_madvise);
    refuse(SYS_mincore);
    refuse(SYS_membarrier);
    require_nothing_lost();
}

static void with_no_more_threads(void **state)
{
    start_holders();
    refuse(SYS_clone);
    refuse(SYS_clone3);
    require_nothing_lost();
    assert_int_equal(gc_stats().markers, 1);
}

static void with_no_queued_signals(void **state)
{
    start_holders();
    deny(RLIMIT_SIGPENDING);
    require_nothing_lost();
}

static void *sleep_for_ever(void *unused)
{
    for (;;)
        sleep_ms(1000);
    return unused;
}

/* No collection runs, and a message gives the reason, once. */
static void collect_without(void *calls)
{
    void *held = witness_new(0);
    start_thread(sleep_for_ever, NULL);
    sleep_ms(20);
    size_t before = gc_collections();
    for (const unsigned *call = calls; *call; call++)
        refuse(*call);
    midden_gc_collect();
    churn(8 * MIB);
    require(gc_collections() == before);
    require(witnesses_alive(0, 1) == 1 && opaque(held));
}

static void require_one_message(const unsigned *calls, const char *words)
{
    struct outcome outcome = run_in_child(collect_without, (void *)calls);
    require_success(outcome);
    require(has_message(outcome.errors, words));
    assert_null(strstr(strstr(outcome.errors, words) + 1, words));
}

static void with_no_way_to_signal(void **state)
{
    require_one_message((unsigned[]){SYS_rt_tgsigqueueinfo, SYS_tgkill, 0}, "cannot be signalled");
}

static void with_no_way_to_probe(void **state)
{
    require_one_message((unsigned[]){SYS_rt_sigprocmask, SYS_futex, 0}, "which memory is readable");
}

/* Reading the clock through the vDSO would then fault. */
static void with_no_time_stamp_counter(void **state)
{
    if (prctl(PR_SET_TSC, PR_TSC_SIGSEGV, 0, 0, 0) != 0)
        skip_because("only x86 can turn the counter off");
    start_holders();
    require_nothing_lost();
    require(gc_stats().total_pause_ns > 0);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(with_no_file_descriptors),
        cmocka_unit_test(with_no_process_vm_readv),
        cmocka_unit_test(with_neither),
        cmocka_unit_test(with_no_proc_and_no_advice),
        cmocka_unit_test(with_no_more_threads),
        cmocka_unit_test(with_no_queued_signals),
        cmocka_unit_test(with_no_time_stamp_counter),
        cmocka_unit_test(with_no_way_to_signal),
        cmocka_unit_test(with_no_way_to_probe),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
