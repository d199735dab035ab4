#include "check/signals.h"

#include <errno.h>

#include "check/access.h"
#include "check/alignment.h"
#include "check/arena.h"
#include "check/channel.h"
#include "check/crash.h"
#include "check/guards.h"
#include "check/threads.h"
#include "check/wrapped.h"
#include "guest/next.h"
#include "os/guard.h"
#include "os/probe.h"
#include "os/step.h"
#include "tool/signals.h"

static const int diverted[] = {SIGSEGV, SIGBUS, SIGTRAP};
static struct sigaction actions[MDN_COUNT(diverted)]; /* the program's */

/* The last fault that this thread's handler was given, in case it gives up by raising a signal. */
static MDN_THREAD_LOCAL struct mdn_record passed_on;

static struct sigaction *action_for(int signal)
{
    return &actions[signal == SIGSEGV ? 0 : signal == SIGBUS ? 1 : 2];
}

static bool has_handler(const struct sigaction *action)
{
    return action->sa_handler != SIG_DFL && action->sa_handler != SIG_IGN;
}

static void on_signal(int signal, siginfo_t *info, void *context);

/* Records the program's action, and installs our handler with that action's mask and flags. So the
   program's handler, called from ours, runs on the stack and with the mask that it asked for. */
static int adopt(int signal, struct sigaction action)
{
    *action_for(signal) = action;
    action.sa_flags =
        has_handler(&action) ? action.sa_flags & (int)~SA_RESETHAND : SA_ONSTACK | SA_RESTART;
    action.sa_flags |= SA_SIGINFO;
    action.sa_sigaction = on_signal;
    return MDN_NEXT(sigaction)(signal, &action, NULL);
}

static void call_handler(int signal, siginfo_t *info, void *context)
{
    struct sigaction action = *action_for(signal);
    if ((unsigned)action.sa_flags & SA_RESETHAND)
        adopt(signal, (struct sigaction){.sa_handler = SIG_DFL});
    if (action.sa_flags & SA_SIGINFO)
        action.sa_sigaction(signal, info, context);
    else
        action.sa_handler(signal);
}

/* Whether this stack runs through the fault that was passed on. A flag would not do, since the
   program's handler may have left by longjmp. */
static bool is_within_fault(uint32_t stack)
{
    size_t count, fault_count;
    const mdn_frame *frames = mdn_stack_frames(stack, &count);
    const mdn_frame *fault = mdn_stack_frames(passed_on.stacks[MDN_ACCESS_STACK], &fault_count);
    for (size_t i = 0; fault_count && i < count; i++)
        if (frames[i].bits == fault[0].bits)
            return true;
    return false;
}

void mdn_signals_report_handled_fault(uint32_t stack)
{
    if (is_within_fault(stack))
        mdn_crash(&passed_on, SIGSEGV);
}

static void on_deadly_signal(int signal, siginfo_t *info, void *context)
{
    (void)info;
    struct mdn_origin origin = mdn_origin_of_context(context);
    uint32_t stack = mdn_stack_capture(&origin, MDN_STACK_MOST_FRAMES);
    struct mdn_record death = {.type = MDN_RECORD_SIGNALLED, .stacks[MDN_ACCESS_STACK] = stack};
    mdn_crash(!(MDN_END_REQUESTS & MDN_SIGNAL_BIT(signal)) && is_within_fault(stack) ? &passed_on
                                                                                     : &death,
              signal);
}

static void on_sent_signal(int signal, siginfo_t *info, void *context)
{
    if (has_handler(action_for(signal)))
        call_handler(signal, info, context);
    else if (action_for(signal)->sa_handler == SIG_DFL)
        on_deadly_signal(signal, info, context);
}

/* We were filling or checking a page that the program protected, and then freed. */
static bool unprotect_own_access(uintptr_t address)
{
    struct mdn_range page = {mdn_align_down(address, mdn_guard_bytes), 0};
    page.end = page.start + mdn_guard_bytes;
    if (!mdn_arena_user.depth || !mdn_cell_find(address, &(struct mdn_cell){0}) ||
        mdn_guard_at(address).end)
        return false;
    mdn_os_unguard(page);
    return mdn_os_make_writable(page) && mdn_os_readable_up(page.start, page.end) == page.end;
}

static void on_trap(siginfo_t *info, void *context)
{
    int saved_errno = errno;
    if (mdn_os_step_end(info, context)) {
        mdn_alignment_end_repair(context);
        mdn_guards_close();
        errno = saved_errno;
    } else if (info->si_code > 0 && !has_handler(action_for(SIGTRAP))) {
        on_deadly_signal(SIGTRAP, info, context);
    } else {
        on_sent_signal(SIGTRAP, info, context);
    }
}

static void on_fault(int signal, siginfo_t *info, void *context)
{
    int saved_errno = errno;
    struct mdn_fault fault = mdn_os_describe_fault(info, context);
    bool can_go_on = fault.has_address
                         ? (signal == SIGSEGV && unprotect_own_access(fault.address)) ||
                               mdn_access_handle_fault(&fault, context)
                         : mdn_alignment_repair(context);
    if (!can_go_on && mdn_crash_find_meant_address)
        mdn_crash_find_meant_address(&fault);
    struct mdn_record record =
        can_go_on ? (struct mdn_record){0} : mdn_crash_explain(&fault, signal);
    errno = saved_errno;
    if (can_go_on)
        return;
    if (!has_handler(action_for(signal)))
        mdn_crash(&record, signal);
    passed_on = record;
    call_handler(signal, info, context);
}

static void on_signal(int signal, siginfo_t *info, void *context)
{
    if (signal == SIGTRAP)
        on_trap(info, context);
    else if (info->si_code <= 0)
        on_sent_signal(signal, info, context);
    else
        on_fault(signal, info, context);
}

static int set_fault_action(int signal, const struct sigaction *action, struct sigaction *old)
{
    struct sigaction before = *action_for(signal);
    int result = action ? adopt(signal, *action) : 0;
    if (old)
        *old = before;
    return result;
}

/* Threads often block every signal. A blocked fault kills the process without running our handler,
   so there would be no report. */
static const sigset_t *without_faults(int how, const sigset_t *signals, sigset_t *copy)
{
    if (!signals || how == SIG_UNBLOCK)
        return signals;
    *copy = *signals;
    sigdelset(copy, SIGSEGV);
    sigdelset(copy, SIGBUS);
    return copy;
}

int sigprocmask(int how, const sigset_t *signals, sigset_t *old)
{
    return MDN_REAL(sigprocmask)(how, without_faults(how, signals, &(sigset_t){0}), old);
}

int pthread_sigmask(int how, const sigset_t *signals, sigset_t *old)
{
    return MDN_REAL(pthread_sigmask)(how, without_faults(how, signals, &(sigset_t){0}), old);
}

/* The signals that can be caught, and whose default is to end the process. */
static uint64_t deadly_signals(void)
{
    static const int others[] = {SIGKILL, SIGSTOP, SIGTSTP, SIGTTIN, SIGTTOU,
                                 SIGCONT, SIGCHLD, SIGURG,  SIGWINCH};
    uint64_t signals = UINT64_MAX;
    for (size_t i = 0; i < MDN_COUNT(others); i++)
        signals &= ~MDN_SIGNAL_BIT(others[i]);
    for (int libcs = SIGSYS + 1; libcs < SIGRTMIN; libcs++)
        signals &= ~MDN_SIGNAL_BIT(libcs);
    return signals;
}

void mdn_signals_start(void)
{
    struct mdn_signal_hooks hooks = {.on_default = on_deadly_signal,
                                     .set_action = set_fault_action};
    struct sigaction inherited;
    for (size_t i = 0; i < MDN_COUNT(diverted); i++) {
        hooks.diverted |= MDN_SIGNAL_BIT(diverted[i]);
        if (MDN_NEXT(sigaction)(diverted[i], NULL, &inherited) == 0)
            adopt(diverted[i], inherited);
    }
    hooks.watched = deadly_signals() & ~hooks.diverted;
    mdn_tool_hook_signals(hooks);
    mdn_threads_unblock_faults();
}
