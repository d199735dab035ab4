/* Carrying on an interrupted thread's wait from inside its signal handler.

   An idle thread is about to make the same call again. If the handler waits instead, the thread's
   registers stay where the handler found them for as long as it sleeps.

   A wait on a futex or for a signal is simply made again, as often as need be. For the other calls
   there is a stand-in, which ends no later than they would and takes nothing: see stand_in.h. */
#ifndef MDN_OS_IDLE_WAIT_H
#define MDN_OS_IDLE_WAIT_H

#include "os/sleepers.h"

/* Whether it is a wait on a private futex, with a deadline or with no timeout. */
bool mdn_os_is_futex_wait(const struct mdn_sleep *sleep);

/* Whether it is sigwait or sigwaitinfo. */
bool mdn_os_is_signal_wait(const struct mdn_sleep *sleep);

enum mdn_idle_result {
    MDN_IDLE_STILL,
    MDN_IDLE_WOKEN, /* the context has been changed so that the call has returned */
    MDN_IDLE_OVER,  /* the call is still to be made, and will not wait */
};

/* Waits as one of those two would, but no longer than this. */
enum mdn_idle_result mdn_os_continue_wait(struct mdn_sleep *sleep, uint64_t most_ns);

/* For a thread that was woken and cannot run: wakes another in its stead. A signal that it has
   taken cannot be passed on. */
void mdn_os_pass_on_wake(const struct mdn_sleep *sleep);

/* After any time in the handler. Fails the call if a signal came that would have ended it. */
void mdn_os_end_idle_wait(struct mdn_sleep *sleep);

#endif
