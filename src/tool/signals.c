#include "tool/signals.h"

#include "guest/next.h"

static struct mdn_signal_hooks hooks;

static bool is_among(uint64_t signals, int number)
{
    return number >= 1 && number <= 64 && (signals & MDN_SIGNAL_BIT(number));
}

/* The flags and the mask stay, for the program to read back. */
static void replace_default(int number)
{
    struct sigaction action;
    if (!is_among(hooks.watched, number) || MDN_NEXT(sigaction)(number, NULL, &action) != 0 ||
        action.sa_handler != SIG_DFL)
        return;
    action.sa_sigaction = hooks.on_default;
    action.sa_flags |= SA_SIGINFO;
    MDN_NEXT(sigaction)(number, &action, NULL);
}

static void hide_our_handler(struct sigaction *action)
{
    if (hooks.on_default && action->sa_sigaction == hooks.on_default) {
        action->sa_handler = SIG_DFL;
        action->sa_flags &= ~SA_SIGINFO;
    }
}

void mdn_tool_hook_signals(struct mdn_signal_hooks wanted)
{
    hooks = wanted;
    for (int number = 1; number < NSIG; number++)
        replace_default(number);
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */

int sigaction(int number, const struct sigaction *action, struct sigaction *old)
{
    if (is_among(hooks.diverted, number))
        return hooks.set_action(number, action, old);
    int result = MDN_NEXT(sigaction)(number, action, old);
    if (result == 0 && old)
        hide_our_handler(old);
    if (result == 0 && action)
        replace_default(number);
    return result;
}

static sighandler_t set_handler(int number, sighandler_t handler, unsigned flags,
                                __typeof__(signal) *next)
{
    struct sigaction old = {0}, action = {.sa_handler = handler, .sa_flags = (int)flags};
    if (is_among(hooks.diverted, number))
        return hooks.set_action(number, &action, &old) == 0 ? old.sa_handler : SIG_ERR;
    old.sa_handler = next(number, handler);
    replace_default(number);
    hide_our_handler(&old);
    return old.sa_handler;
}

sighandler_t signal(int number, sighandler_t handler)
{
    return set_handler(number, handler, SA_RESTART, MDN_NEXT(signal));
}

/* What `signal` means in a program built for strict ISO C. */
sighandler_t __sysv_signal(int number, sighandler_t handler)
{
    return set_handler(number, handler, SA_RESETHAND | SA_NODEFER, MDN_NEXT(__sysv_signal));
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
