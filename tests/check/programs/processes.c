/* Children, threads and sandboxes. */
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cases.h"

/* Becomes the program that the arguments name, where a call fails if its third argument is at
   least this. */
static void run_refusing(unsigned call, unsigned least, unsigned error)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[2])),
        BPF_JUMP(BPF_JMP | BPF_JGE | BPF_K, least, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {sizeof code / sizeof *code, code};
    require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    require(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
    require(execv(more_arguments[0], more_arguments) == 0);
}

CASE(without_ptrace)
{
    run_refusing(SYS_ptrace, 0, EPERM);
}

/* As before Linux 6.13. */
CASE(without_guard_advice)
{
    run_refusing(SYS_madvise, 102, EINVAL);
}

/* Or a word that malloc left on the stack may hold the block. */
static NOINLINE void scrub_stack(void)
{
    char dead[16384];
    opaque(memset(opaque(dead), 0, sizeof dead));
}

CASE(family)
{
    take(1);
    for (int child = 0; child < 3; child++) {
        if (fork() == 0) {
            take(2 + child);
            scrub_stack();
            (child == 0 ? exit : child == 1 ? _exit : quick_exit)(0);
        }
        wait(NULL);
    }
}

/* The child errs once its parent has gone, or waits for the end of its input. */
CASE(orphan)
{
    pid_t parent = getpid();
    if (fork() != 0)
        return;
    while (getppid() == parent)
        usleep(1000);
    if (number) {
        close(1);
        close(2);
        require(read(0, &parent, 1) == 0);
    } else {
        free(opaque(&number));
    }
}

CASE(close_everything)
{
    for (int descriptor = 0; descriptor < 1024; descriptor++)
        close(descriptor);
    require(chdir("/") == 0 && clearenv() == 0);
    take(5);
}

CASE(use_every_descriptor)
{
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){32, 64});
    while (open("/dev/null", O_RDONLY) >= 0)
        continue;
    free(opaque(&number));
}

CASE(free_twice_often)
{
    for (int i = 0; i < 1000; i++) {
        char *block = take(8);
        free(opaque(block));
        free(opaque(block));
    }
    exit((int)number);
}

enum { THREADS = 4, SLOTS = 512 };
static char *slots[SLOTS];

/* Blocks pass between threads, each filled with its own size. */
static void *trade(void *index)
{
    unsigned seed = (unsigned)(uintptr_t)index;
    for (int turn = 0; turn < 20000; turn++) {
        size_t size = 8 + rand_r(&seed) % (turn % 64 ? 3000 : 200000);
        char *block = memset(take(size), (int)size, size);
        memcpy(block, &size, sizeof size);
        block = __atomic_exchange_n(&slots[rand_r(&seed) % SLOTS], block, __ATOMIC_ACQ_REL);
        if (block) {
            memcpy(&size, block, sizeof size);
            require(size == 8 || (block[8] == (char)size && block[size - 1] == (char)size));
            free(turn % 8 ? block : realloc(block, size + 1));
        }
        if (turn % 10000 == 5000) {
            int status;
            pid_t child = fork();
            if (child == 0) {
                free(take(100));
                _exit(0);
            }
            require(waitpid(child, &status, 0) == child && status == 0);
        }
    }
    return NULL;
}

CASE(threads_trade_and_fork)
{
    pthread_t threads[THREADS];
    for (uintptr_t i = 0; i < THREADS; i++)
        pthread_create(&threads[i], NULL, trade, (void *)i);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
}

CASE(overrun_and_exec)
{
    char *environment[] = {"WORD=given", NULL};
    scribble(take(5) + 5);
    setenv("WORD", "inherited", 1);
    if (number == 0)
        execl("/bin/sh", "sh", "-c", "echo $0 $WORD", "one", NULL);
    else if (number == 1)
        execlp("sh", "sh", "-c", "echo $0 $WORD", "two", NULL);
    else
        execle("/bin/sh", "sh", "-c", "echo $0 $WORD", "three", NULL, environment);
}

static NOINLINE int overrun_and_lose(void *unused)
{
    for (int i = 0; i < 20; i++)
        scribble(take(10) + (i ? 0 : 10));
    scrub_stack();
    return 0;
}

pid_t _Fork(void) __attribute__((weak));

/* Ways round libc's fork and exit handlers. The parent's lost block is not the child's. */
CASE(unusual_end)
{
    static char stack[256 << 10];
    const char *way = more_arguments[0];
    take(77);
    scrub_stack();
    if (!strcmp(way, "clone"))
        clone(overrun_and_lose, stack + sizeof stack, SIGCHLD, NULL);
    if (!strcmp(way, "_Fork") && !_Fork())
        exit(overrun_and_lose(NULL));
    if (!strcmp(way, "raw") && !syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0))
        syscall(SYS_exit_group, overrun_and_lose(NULL));
    if (!strcmp(way, "vfork")) {
        if (!vfork())
            exit(7);
        overrun_and_lose(NULL);
    }
    int status;
    require(wait(&status) > 0 && WEXITSTATUS(status) == (strcmp(way, "vfork") ? 0 : 7));
}
