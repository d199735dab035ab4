#include "cli/launch/debugger.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/launch/status.h"

bool mdn_debugger_is_attached(void)
{
    char tracer[32], name[32];
    return mdn_status_field(getpid(), "TracerPid", tracer, sizeof tracer) &&
           mdn_status_field((pid_t)strtol(tracer, NULL, 10), "Name", name, sizeof name) &&
           (strstr(name, "gdb") || strstr(name, "lldb"));
}

struct mdn_debuggee mdn_debugger_hand_over(const struct mdn_program *program)
{
    int gate[2];
    pid_t debuggee = getpid();
    fflush(NULL);
    pid_t middle = pipe2(gate, O_CLOEXEC)
                       ? -1
                       : (pid_t)syscall(SYS_clone, CLONE_UNTRACED | SIGCHLD, 0, 0, 0, 0);
    if (middle < 0)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot start a process: %s", strerror(errno));
    if (middle > 0) {
        close(gate[1]);
        waitpid(middle, NULL, 0);
        while (read(gate[0], &(char){0}, 1) < 0 && errno == EINTR)
            continue;
        mdn_launch_exec(program);
    }
    /* This fork also sets right what libc knows of the thread, which the raw call did not. */
    if (fork() > 0)
        _exit(0);
    close(gate[0]);
    /* The keys that stop the program in the debugger reach this process too. */
    static const int ignored[] = {SIGINT, SIGQUIT, SIGTSTP, SIGTTOU, SIGPIPE};
    for (size_t i = 0; i < sizeof ignored / sizeof *ignored; i++)
        signal(ignored[i], SIG_IGN);
    return (struct mdn_debuggee){debuggee, gate[1]};
}

void mdn_debugger_await(struct mdn_debuggee debuggee)
{
    enum { POLL_MICROSECONDS = 5000 };
    close(debuggee.gate);
    while (kill(debuggee.pid, 0) == 0 || errno == EPERM)
        usleep(POLL_MICROSECONDS);
}
