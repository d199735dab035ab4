/* Becoming the program, or standing in for it while it runs as a child. */
#include "cli/command.h"
#include "cli/launch/launch.h"

#include <errno.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

void mdn_launch_exec(const struct mdn_program *program)
{
    /* execvp hands a file of no known format to the shell, which is right only for text. */
    if (program->is_bare_script)
        execvp(program->path, program->argv);
    else
        execv(program->path, program->argv);
    int status = errno == ENOENT ? MDN_EXIT_NOT_FOUND : MDN_EXIT_CANNOT_RUN;
    mdn_cli_fail(status, "cannot run %s: %s", program->path, strerror(errno));
}

/* All but job control, which must stop and wake this process along with the child. */
static sigset_t awaited_signals(void)
{
    sigset_t signals;
    sigfillset(&signals);
    sigdelset(&signals, SIGTSTP);
    sigdelset(&signals, SIGTTIN);
    sigdelset(&signals, SIGTTOU);
    sigdelset(&signals, SIGCONT);
    return signals;
}

static bool is_meant_for_child(const siginfo_t *event, pid_t child)
{
    if (event->si_signo == SIGCHLD)
        return false;
    /* The terminal signals the whole foreground group, so the child has its own copy. A hangup,
       though, goes to the session's leader alone. */
    if (event->si_code == SI_KERNEL)
        return event->si_signo == SIGHUP && getsid(0) == getpid();
    return event->si_pid != child;
}

static int wait_passing_signals(pid_t child, const sigset_t *signals)
{
    for (;;) {
        siginfo_t event;
        if (sigwaitinfo(signals, &event) > 0 && is_meant_for_child(&event, child))
            kill(child, event.si_signo);
        int wait_status;
        pid_t ended;
        do /* a subreaper also has the child's orphans to bury */
            ended = waitpid(-1, &wait_status, WNOHANG);
        while (ended > 0 && ended != child);
        if (ended == child)
            return wait_status;
        if (ended < 0)
            mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot wait for the program: %s", strerror(errno));
    }
}

struct mdn_ending mdn_launch_and_wait(const struct mdn_program *program)
{
    sigset_t signals = awaited_signals(), inherited_mask;
    sigprocmask(SIG_BLOCK, &signals, &inherited_mask);
    /* While SIGCHLD is ignored, the kernel throws a child's status away. */
    sighandler_t inherited_action = signal(SIGCHLD, SIG_DFL);

    fflush(NULL);
    pid_t parent = getpid(), child = fork();
    if (child < 0)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot start a process: %s", strerror(errno));
    if (child == 0) {
        /* SIGKILL is the one signal that the parent cannot pass on. */
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        if (getppid() != parent)
            raise(SIGKILL);
        signal(SIGCHLD, inherited_action);
        sigprocmask(SIG_SETMASK, &inherited_mask, NULL);
        mdn_launch_exec(program);
    }

    struct mdn_ending ending = {child, wait_passing_signals(child, &signals)};
    /* A signal that came as the child ended must not cut off the caller's report. */
    while (sigtimedwait(&signals, NULL, &(struct timespec){0}) > 0)
        continue;
    signal(SIGPIPE, SIG_IGN);
    sigprocmask(SIG_SETMASK, &inherited_mask, NULL);
    return ending;
}

static _Noreturn void end_with(int wait_status)
{
    if (WIFEXITED(wait_status))
        _exit(WEXITSTATUS(wait_status));
    prctl(PR_SET_DUMPABLE, 0); /* our core would overwrite the child's */
    mdn_cli_die_of(WTERMSIG(wait_status));
}

static void end_at_exit(int status, void *wait_status)
{
    (void)status;
    end_with((int)(intptr_t)wait_status);
}

void mdn_launch_keep_failure(struct mdn_ending ending)
{
    on_exit(end_at_exit, (void *)(intptr_t)ending.wait_status);
}

void mdn_launch_end_likewise(struct mdn_ending ending)
{
    mdn_cli_flush();
    if (WIFEXITED(ending.wait_status))
        exit(WEXITSTATUS(ending.wait_status));
    end_with(ending.wait_status);
}
