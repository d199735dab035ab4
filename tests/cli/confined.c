/* Usage: confined WAY TASK. Confines itself in some way, and then allocates, with sizes that libc
   never asks for. The status is 77 if this system does not allow that way.

   Or: confined no-shmget|no-socket PROGRAM... Runs a program that is killed if it makes that call.
 */
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define ALLOW(name)                                                                                \
    BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_##name, 0, 1), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)

static char *volatile block;

static bool install(struct sock_fprog filter)
{
    return !prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) &&
           !prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter);
}

/* Kills on all but what this program needs on glibc's malloc, and perhaps what threads need. */
static bool add_filter(bool allows_locks)
{
    struct sock_filter instructions[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
        ALLOW(brk),
        ALLOW(mmap),
        ALLOW(munmap),
        ALLOW(getrandom),
        ALLOW(write),
        ALLOW(exit_group),
        BPF_STMT(BPF_JMP | BPF_JA, allows_locks ? 0 : 6),
        ALLOW(futex),
        ALLOW(getpid),
        ALLOW(gettid),
        BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS),
    };
    return install((struct sock_fprog){sizeof instructions / sizeof *instructions, instructions});
}

static int run_without(unsigned call, char **program)
{
    struct sock_filter instructions[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ, call, 0, 1),
        BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW),
    };
    if (install((struct sock_fprog){sizeof instructions / sizeof *instructions, instructions}))
        execvp(program[0], program);
    return 77;
}

static bool enter_namespaces(int flags)
{
    return !unshare(flags) || !unshare(flags | CLONE_NEWUSER);
}

/* Returns in the child, and the parent ends as that does. */
static bool become_child(void)
{
    int status = 0;
    pid_t child = fork();
    if (child > 0 && waitpid(child, &status, 0) == child)
        _exit(WIFEXITED(status) ? WEXITSTATUS(status) : 1);
    return child == 0;
}

static bool confine(const char *way)
{
    if (!strcmp(way, "close"))
        for (int descriptor = 3; descriptor < 1024; descriptor++)
            close(descriptor);
    if (!strcmp(way, "no-files"))
        return !setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0});
    if (!strcmp(way, "setuid"))
        return !setuid(65534);
    if (!strcmp(way, "chroot"))
        return enter_namespaces(CLONE_NEWNS) && !chroot(".");
    if (!strcmp(way, "unshare"))
        return enter_namespaces(CLONE_NEWNET | CLONE_NEWIPC);
    if (!strcmp(way, "container"))
        return enter_namespaces(CLONE_NEWPID | CLONE_NEWNET) && become_child() && !chroot(".");
    if (!strcmp(way, "filter") || !strcmp(way, "strict-filter"))
        return add_filter(!strcmp(way, "filter"));
    if (!strcmp(way, "filtered-child"))
        return become_child() && add_filter(true);
    return true;
}

/* Where only /proc shows that they are held. */
static void hide_blocks(void)
{
    int ends[2];
    void **page = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    struct epoll_event event = {.data.ptr = malloc(8888)};
    *page = malloc(8888);
    if (pipe(ends) || epoll_ctl(epoll_create1(0), EPOLL_CTL_ADD, ends[0], &event))
        abort();
    explicit_bzero(&event, sizeof event);
}

int main(int argc, char **argv)
{
    const char *task = argv[argc - 1];
    if (!strcmp(argv[1], "no-shmget") || !strcmp(argv[1], "no-socket"))
        return run_without(strcmp(argv[1], "no-socket") ? SYS_shmget : SYS_socket, argv + 2);
    if (!strcmp(task, "hide") && strcmp(argv[1], "close") != 0)
        hide_blocks();
    if (!confine(argv[1]))
        return 77;
    block = malloc(7777);
    if (!strcmp(task, "overrun"))
        block[7777] = 1;
    if (!strcmp(task, "leak") || !strcmp(task, "overrun"))
        block = NULL;
    /* More than the mailbox holds. */
    for (int i = 0; !strcmp(task, "churn") && i < 70000; i++) {
        void *volatile small = malloc(33);
        free(small);
    }
    return write(STDOUT_FILENO, "done\n", 5) != 5 || (!strcmp(task, "wait") && getchar() != EOF);
}
