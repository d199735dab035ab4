/* Crashes, and programs that handle their own. */
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "cases.h"

CASE(read_address)
{
    free(take(64));
    touch((void *)number);
}

CASE(call_null)
{
    ((void (*)(void))opaque(NULL))();
    opaque(NULL);
}

static NOINLINE void *recurse(void *unused)
{
    char frame[256];
    if (opaque(frame))
        recurse(opaque(frame));
    return opaque(unused);
}

CASE(exhaust_stack)
{
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 1 << 18);
    pthread_create(&thread, &attributes, recurse, NULL);
    pthread_join(thread, NULL);
}

CASE(smash_stack)
{
    char local[8];
    memset(opaque(local), 'A', (size_t)opaque((void *)64));
}

CASE(blocked)
{
    sigset_t all;
    sigfillset(&all);
    if (number)
        syscall(SYS_rt_sigprocmask, SIG_BLOCK, &all, NULL, sizeof(uint64_t));
    else
        pthread_sigmask(SIG_BLOCK, &all, NULL);
    touch(NULL);
}

/* What _FORTIFY_SOURCE makes of a copy to a local array. */
CASE(overrun_fortified)
{
    char local[8];
    __builtin___strcpy_chk(opaque(local), opaque("far too long"), sizeof local);
    opaque(local);
}

CASE(killed_after_mistakes)
{
    static char *volatile kept;
    struct sigaction action;
    require(sigaction((int)number, NULL, &action) == 0 && action.sa_handler == SIG_DFL);
    require(signal((int)number, SIG_IGN) == SIG_DFL && raise((int)number) == 0);
    require(signal((int)number, SIG_DFL) == SIG_IGN);
    kept = take(10);
    scribble(kept + 10);
    take(77);
    raise((int)number);
}

CASE(raised)
{
    raise((int)number);
}

static sigjmp_buf escape;
static char *page;

static void unprotect(int number, siginfo_t *info, void *context)
{
    if (info->si_addr != page)
        siglongjmp(escape, 1);
    mprotect(page, getpagesize(), PROT_READ | PROT_WRITE);
}

CASE(handle_own_faults)
{
    struct sigaction old, own = {.sa_sigaction = unprotect, .sa_flags = SA_SIGINFO};
    require(sigaction(SIGSEGV, &own, &old) == 0 && old.sa_handler == SIG_DFL);
    require(sigaction(SIGSEGV, NULL, &old) == 0 && old.sa_sigaction == unprotect);
    page = aligned_alloc(getpagesize(), getpagesize());
    mprotect(page, getpagesize(), PROT_NONE);
    scribble(page);
    if (!sigsetjmp(escape, 1))
        touch(NULL);
    puts("recovered");
    fflush(stdout);
    free(page);
    if (number && !sigsetjmp(escape, 1))
        number == SIGABRT ? abort() : touch((page = take(16)) + 16);
}

static void give_up(int caught)
{
    require(write(1, "giving up\n", 10) == 10);
    signal(caught, SIG_DFL);
    if (number)
        raise((int)number);
}

CASE(handle_and_give_up)
{
    signal(SIGSEGV, give_up);
    touch(NULL);
}
