/* A program installs a seccomp filter that kills on every call but those of the stock library. */
#include <errno.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "guest/guest.h"

/* The last ones are those that a filter most often lacks. */
static const long stock_calls[] = {
#ifdef COLLECTED
    SYS_rt_sigprocmask, SYS_rt_sigreturn, SYS_rt_sigsuspend, SYS_tgkill,  SYS_getpid,
    SYS_clock_gettime,  SYS_sched_yield,  SYS_mprotect,      SYS_madvise,
#endif
    SYS_exit_group,     SYS_write,        SYS_futex,         SYS_brk,     SYS_mmap,
    SYS_munmap,         SYS_mremap,       SYS_mprotect,      SYS_madvise,
};

static struct filter filter;

static void confine(enum route route, size_t calls_left_out)
{
    filter_make(&filter, stock_calls, COUNT(stock_calls) - calls_left_out, SECCOMP_RET_ALLOW,
                SECCOMP_RET_KILL_PROCESS);
    filter_install(&filter, route);
}

/* It waits long enough for a helper to wake. */
static void work_and_exit(void)
{
    use_memory();
    use_memory();
    syscall(SYS_futex, &(int){0}, 0, 0, &(struct timespec){0, 300000000});
    exit(0);
}

static void by_prctl_before_any_work(void **state)
{
    confine(BY_PRCTL, 0);
    work_and_exit();
}

static void by_syscall_while_helpers_run(void **state)
{
    rouse_helpers();
    confine(BY_SYSCALL, 0);
    work_and_exit();
}

static void on_all_threads_while_helpers_run(void **state)
{
    rouse_helpers();
    confine(TO_ALL_THREADS, 0);
    work_and_exit();
}

static void without_mprotect_or_madvise(void **state)
{
    /* The checker protects freed blocks, and must be able to undo that. */
    for (int i = 0; i < 100; i++)
        free(malloc(100));
    confine(BY_PRCTL, 2);
    work_and_exit();
}

/* libseccomp learns what the kernel supports from the errors of such calls. */
static void bad_arguments_get_the_kernels_answer(void **state)
{
    rouse_helpers();
    struct sock_fprog nowhere = {1, (void *)8}, empty = {0, filter.instructions};
    require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    if (syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, NULL) != -1 || errno != EFAULT)
        skip_because("seccomp is not available");
    require(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, 8) == -1 && errno == EFAULT);
    require(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &nowhere) == -1 && errno == EFAULT);
    require(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &empty) == -1 && errno == EINVAL);
    require(syscall(SYS_seccomp, SECCOMP_SET_MODE_STRICT, 1, NULL) == -1 && errno == EINVAL);
    rouse_helpers();
}

static void child_enters_strict_mode(void **state)
{
    use_memory();
    if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) == 0) {
        /* glibc serves these from one block. */
        for (int i = 0; i < 100000; i++)
            free(malloc(100));
    }
    raw_call(SYS_exit, 0, 0, 0, 0, 0);
}

/* It allows four calls, and on x86 also forbids the instruction that reads the time. */
static void strict_mode(void **state)
{
    struct outcome outcome = run_again("child_enters_strict_mode", NULL);
    if (is_mode("check") && outcome.status != 0)
        require(has_message(outcome.errors, "a seccomp filter forbids mmap"));
    else
        assert_int_equal(outcome.status, 0);
}

static void child_works(void **state)
{
    work_and_exit();
}

/* The next program cannot read the filter, so the verdicts must reach it. */
static void a_filter_outlasts_exec(void **state)
{
    static const long calls[] = {SYS_mincore, SYS_membarrier,  SYS_process_vm_readv,
                                 SYS_msync,   SYS_close_range, SYS_capget};
    if (!getenv("MIDDEN_FILTERS"))
        skip_because("only the command starts the verdicts off");
    filter_make(&filter, calls, COUNT(calls), SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW);
    filter_install(&filter, BY_PRCTL);
    become_test("child_works");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(by_prctl_before_any_work),
        cmocka_unit_test(by_syscall_while_helpers_run),
        cmocka_unit_test(on_all_threads_while_helpers_run),
        cmocka_unit_test(without_mprotect_or_madvise),
        cmocka_unit_test(bad_arguments_get_the_kernels_answer),
        cmocka_unit_test(child_enters_strict_mode),
        cmocka_unit_test(strict_mode),
        cmocka_unit_test(child_works),
        cmocka_unit_test(a_filter_outlasts_exec),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
