#include "check/signals.h"

#include <errno.h>

#include "check/channel.h"
#include "check/crash.h"
#include "check/process.h"
#include "check/threads.h"
#include "check/wrapped.h"
#include "guest/next.h"
#include "tool/signals.h"

/* The program's, for SIGSEGV and SIGBUS. */
static struct sigaction actions[2];

/* The last fault that this thread's handler was given, in case it gives up by raising a signal. */
static MDN_THREAD_LOCAL struct mdn_record passed_on;

static struct sigaction *action_for(int signal)
{
    return &actions[signal == SIGBUS];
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

static void on_deadly_signal(int signal, siginfo_t *info, void *context)
{
    (void)info;
    if (MDN_END_REQUESTS & MDN_SIGNAL_BIT(signal)) {
        mdn_process_end(true);
        mdn_os_die_by(signal);
    }
    struct mdn_origin origin = mdn_origin_of_context(context);
    uint32_t stack = mdn_stack_capture(&origin, MDN_STACK_MOST_FRAMES);
    struct mdn_record death = {.type = MDN_RECORD_SIGNALLED, .stacks[MDN_ACCESS_STACK] = stack};
    mdn_crash(is_within_fault(stack) ? &passed_on : &death, signal);
}

static void on_sent_signal(int signal, siginfo_t *info, void *context)
{
    if (has_handler(action_for(signal)))
        call_handler(signal, info, context);
    else if (action_for(signal)->sa_handler == SIG_DFL)
        on_deadly_signal(signal, info, context);
}

static void on_signal(int signal, siginfo_t *info, void *context)
{
    if (info->si_code <= 0) {
        on_sent_signal(signal, info, context);
        return;
    }
    int saved_errno = errno;
    struct mdn_record record;
    struct mdn_fault fault = mdn_os_describe_fault(info, context);
    bool is_settled = mdn_crash_handle(&fault, signal, &record);
    errno = saved_errno;
    if (is_settled)
        return;
    if (!has_handler(action_for(signal)))
        mdn_crash(&record, signal);
    passed_on = record;
    call_handler(signal, info, context);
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

void mdn_signals_start(void)
{
    static const int faults[] = {SIGSEGV, SIGBUS};
    struct sigaction inherited;
    for (size_t i = 0; i < MDN_COUNT(faults); i++)
        if (MDN_NEXT(sigaction)(faults[i], NULL, &inherited) == 0)
            adopt(faults[i], inherited);
    mdn_tool_hook_signals(
        (struct mdn_signal_hooks){.watched = MDN_END_REQUESTS | MDN_SIGNAL_BIT(SIGABRT) |
                                             MDN_SIGNAL_BIT(SIGFPE) | MDN_SIGNAL_BIT(SIGILL),
                                  .on_default = on_deadly_signal,
                                  .diverted = MDN_SIGNAL_BIT(SIGSEGV) | MDN_SIGNAL_BIT(SIGBUS),
                                  .set_action = set_fault_action});
    mdn_threads_unblock_faults();
}
