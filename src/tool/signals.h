/* Signal actions, for a preloaded tool. It interposes sigaction, signal and __sysv_signal, so that
   the program never sees a handler of ours: Python, for one, sets its own only over the default. */
#ifndef MDN_TOOL_SIGNALS_H
#define MDN_TOOL_SIGNALS_H

#include <signal.h>

#include "os/base.h"

#define MDN_SIGNAL_BIT(number) (UINT64_C(1) << ((number)-1))

/* Those that ask a program to end. */
#define MDN_END_REQUESTS (MDN_SIGNAL_BIT(SIGTERM) | MDN_SIGNAL_BIT(SIGINT) | MDN_SIGNAL_BIT(SIGHUP))

struct mdn_signal_hooks {
    /* For these, the handler stands in for the default action whenever that is in force. */
    uint64_t watched;
    void (*on_default)(int number, siginfo_t *info, void *context);
    /* For these, the program's calls go to the function in place of libc's sigaction. */
    uint64_t diverted;
    int (*set_action)(int number, const struct sigaction *action, struct sigaction *old);
};

/* From a constructor. */
void mdn_tool_hook_signals(struct mdn_signal_hooks wanted);

#endif
