/* Learning which of our libraries' system calls an inherited seccomp filter would kill on.

   A filter cannot be read, so a child makes each call, and the next child carries on from wherever
   the last was killed. The child first adds a filter of its own that fails every call. The kernel
   obeys the harshest verdict, so a call that is not fatal has no effect at all. */
#include "cli/launch/filters.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/launch/launch.h"
#include "os/cpu.h"
#include "os/host.h"
#include "os/identity.h"

/* In memory that the children share with us. */
struct trials {
    bool has_begun;
    size_t current;
    bool survived[MDN_CALL_COUNT];
};

static bool fail_every_call(void)
{
    struct sock_filter instructions[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
    };
    struct sock_fprog filter = {MDN_COUNT(instructions), instructions};
    /* Being killed must leave no core file. */
    return prctl(PR_SET_DUMPABLE, 0) == 0 && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
           prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0;
}

/* The kernel logs each kill, so we spare systemd's services the one that is sure to come. */
static bool needs_trial(size_t call)
{
    return mdn_call_rows[call].tier != MDN_VITAL && call != MDN_CALL_mincore;
}

static _Noreturn void try_calls(volatile struct trials *trials)
{
    trials->has_begun = fail_every_call();
    for (; trials->has_begun && trials->current < MDN_CALL_COUNT; trials->current++) {
        const struct mdn_call_row *row = &mdn_call_rows[trials->current];
        uintptr_t words[MDN_COUNT(row->arguments)];
        for (size_t i = 0; i < MDN_COUNT(words); i++)
            words[i] = (uintptr_t)row->arguments[i];
        if (!needs_trial(trials->current))
            continue;
        mdn_syscall(row->number, words[0], words[1], words[2], words[3], words[4], words[5]);
        trials->survived[trials->current] = true;
    }
    _exit(0);
}

/* The child sends no signal as it ends, so none is left pending for the program, and its status can
   be had even if SIGCHLD is ignored. False if the calls could not be tried. */
static bool run_child(struct trials *trials)
{
    trials->has_begun = false;
    long child = mdn_syscall(SYS_clone, 0, 0, 0, 0, 0, 0);
    if (child == 0)
        try_calls(trials);
    while (child > 0 && waitpid((pid_t)child, NULL, (int)__WALL) < 0 && errno == EINTR)
        continue;
    return trials->has_begun;
}

static void judge_calls(char verdicts[MDN_CALL_COUNT])
{
    struct trials *trials =
        mmap(NULL, sizeof *trials, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    bool can_try = trials != MAP_FAILED;
    while (can_try && trials->current < MDN_CALL_COUNT && (can_try = run_child(trials)))
        trials->current++;
    for (size_t call = 0; call < MDN_CALL_COUNT; call++) {
        enum mdn_call_tier tier = mdn_call_rows[call].tier;
        bool is_allowed = can_try && needs_trial(call) ? trials->survived[call] : tier <= MDN_BASIC;
        verdicts[call] = is_allowed ? '0' : '1';
    }
    if (trials != MAP_FAILED)
        munmap(trials, sizeof *trials);
}

void mdn_launch_describe_filters(void)
{
    enum { MOST_FILTERS = 9999 };
    uint32_t filters = mdn_os_count_own_filters();
    char verdicts[MDN_VERDICTS_LENGTH + 1];
    snprintf(verdicts, sizeof verdicts, "%0*u%0*u", MDN_VERDICTS_DIGITS,
             filters <= MOST_FILTERS ? filters : 0, MDN_CALL_COUNT, 0U);
    if (filters)
        judge_calls(verdicts + MDN_VERDICTS_DIGITS);
    mdn_launch_set(MDN_VERDICTS_VARIABLE, verdicts);
}
