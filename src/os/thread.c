#include "os/thread.h"

#include <pthread.h>
#include <signal.h>
#include <time.h>

#include "os/lock.h"
#include "os/syscall.h"

int mdn_os_process_id(void)
{
    long id = MDN_SYSCALL(getpid, 0);
    return id > 0 ? (int)id : mdn_load(&mdn_host->process_id);
}

int mdn_os_thread_id(void)
{
    long id = MDN_SYSCALL(gettid, 0);
    if (id > 0)
        return (int)id;
    /* libc has it too, and the kernel's name for a thread's CPU clock is made of it. */
    clockid_t clock = -1;
    pthread_getcpuclockid(pthread_self(), &clock);
    return ~(clock >> 3);
}

bool mdn_os_thread_is_gone(int thread_id)
{
    long process_id = MDN_SYSCALL(getpid, 0);
    return process_id > 0 && mdn_host_allows(MDN_CALL_tgkill) &&
           MDN_SYSCALL(tgkill, process_id, thread_id, 0) == -ESRCH;
}

bool mdn_os_is_real_time(void)
{
    enum { DEADLINE = 6, RESET_ON_FORK = 0x40000000 };
    long policy = MDN_SYSCALL(sched_getscheduler, 0);
    return policy == SCHED_FIFO || policy == SCHED_RR || (policy & ~RESET_ON_FORK) == DEADLINE;
}

bool mdn_os_barrier_all_threads(void)
{
    return MDN_SYSCALL(membarrier, MDN_MEMBARRIER) == 0 ||
           (MDN_SYSCALL(membarrier_setup, MDN_MEMBARRIER_REGISTER) == 0 &&
            MDN_SYSCALL(membarrier, MDN_MEMBARRIER) == 0);
}

void mdn_os_defer_signals(struct mdn_deferral *deferral)
{
    /* The kernel kills a thread that faults with the signal blocked. */
    static const uint8_t urgent[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP, SIGSYS};
    if (deferral->is_active)
        return;
    sigset_t all;
    sigfillset(&all);
    uint64_t deferred = *(const uint64_t *)&all;
    for (size_t i = 0; i < MDN_COUNT(urgent); i++)
        deferred &= ~(UINT64_C(1) << (urgent[i] - 1));
    deferral->is_active = MDN_SYSCALL(rt_sigprocmask, SIG_BLOCK, &deferred, &deferral->mask_before,
                                      sizeof deferred) == 0;
}

void mdn_os_admit_signals(struct mdn_deferral *deferral)
{
    if (!deferral->is_active)
        return;
    deferral->is_active = false;
    MDN_SYSCALL(rt_sigprocmask, SIG_SETMASK, &deferral->mask_before, NULL, sizeof(uint64_t));
}

void mdn_os_sleep(uint64_t ns)
{
    uint32_t never = 0;
    uint64_t now = mdn_os_now_ns();
    for (uint64_t end = now + ns; now < end; now = mdn_os_now_ns())
        if (!mdn_os_wait(&never, 0, end - now))
            return;
}

void mdn_os_yield(void)
{
    MDN_SYSCALL(sched_yield, 0);
}
