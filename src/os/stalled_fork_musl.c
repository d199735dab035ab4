#include "os/stalled_fork.h"

#include "os/lock.h"

#include "os/fallback.h"
#include "os/signal_action.h"
#include "os/syscall.h"
#include "os/thread.h"

/* musl's fork blocks all the program's signals, but not this one, which carries setuid to every
   thread. musl installs its handler for each such call, and makes nothing of a stray signal. */
enum { SIGNAL = 34 };

const uint64_t mdn_stalled_fork_patience_ns = 5 * MDN_NS_PER_MS;

static struct {
    struct mdn_lock sending; /* held while `forker` is being signalled */
    int forker;              /* a thread's id, or 0 */
    bool was_signalled;
    void (*lend_locks)(void);
    struct mdn_signal_action libcs;
} stall;

/* Whether the thread was asleep on one of musl's internal locks, whose word is then INT_MIN plus
   the number of threads that want it. Our own waits for a lock have a time limit, so this shows
   that it is not inside malloc, as it could be in another library's fork handler. */
static bool was_blocked_in_libc(const ucontext_t *context)
{
    enum { MOST_THREADS = 1 << 22 };
    struct mdn_pending_call call;
    return mdn_cpu_pending_call(context, &call) && call.number == SYS_futex &&
           (call.arguments[1] | MDN_FUTEX_WAIT_PRIVATE) == MDN_FUTEX_WAIT_PRIVATE &&
           (uint32_t)call.arguments[2] - (uint32_t)INT32_MIN < MOST_THREADS && !call.arguments[3];
}

static void on_signal(int number, siginfo_t *info, void *context)
{
    static struct mdn_fallback lent = {.what =
                                           "times that a blocked fork let go of malloc's locks"};
    if (info->si_code != SI_QUEUE) {
        if (mdn_signal_action_is_function(&stall.libcs))
            stall.libcs.handler(number, info, context);
    } else if (mdn_load(&stall.forker) == mdn_os_thread_id() && was_blocked_in_libc(context)) {
        mdn_fallback_count(&lent);
        stall.lend_locks();
    }
}

static bool install_handler(void)
{
    struct mdn_signal_action ours = mdn_signal_action_for(on_signal, UINT64_MAX), now = {0};
    if (MDN_SYSCALL(rt_sigaction, SIGNAL, NULL, &now, sizeof now.mask) != 0)
        return false;
    /* The kernel stores the old action as it installs ours, so a setuid under way loses nothing. */
    return now.handler == on_signal ||
           MDN_SYSCALL(rt_sigaction, SIGNAL, &ours, &stall.libcs, sizeof ours.mask) == 0;
}

void mdn_stalled_fork_suspect(void)
{
    if (!mdn_load(&stall.forker) || !mdn_lock_try(&stall.sending, MDN_RANK_STALLED_FORK))
        return;
    int forker = mdn_load_acquire(&stall.forker);
    if (forker && forker != mdn_os_thread_id() && install_handler()) {
        siginfo_t info = {.si_signo = SIGNAL, .si_code = SI_QUEUE};
        MDN_SYSCALL(rt_tgsigqueueinfo, mdn_os_process_id(), forker, SIGNAL, &info);
        stall.was_signalled = true;
    }
    mdn_lock_release(&stall.sending);
}

void mdn_stalled_fork_watch(void (*lend_locks)(void))
{
    stall.lend_locks = lend_locks;
    mdn_store_release(&stall.forker, mdn_os_thread_id());
}

void mdn_stalled_fork_unwatch(bool in_child)
{
    mdn_store(&stall.forker, 0);
    if (in_child)
        stall.sending = (struct mdn_lock){0};
    mdn_lock_acquire(&stall.sending, MDN_RANK_STALLED_FORK);
    /* Any system call takes a signal that is on its way, which must not interrupt the program. */
    if (stall.was_signalled)
        mdn_os_thread_id();
    stall.was_signalled = false;
    mdn_lock_release(&stall.sending);
}
