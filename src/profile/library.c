/* The start of libmidden-profile.so, and the ways in which a process ends. */
#include <dlfcn.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/syscall.h"
#include "profile/sampler.h"
#include "profile/service.h"
#include "stack/stack.h"

typedef int main_function(int argc, char **argv, char **environment);
typedef int start_function(main_function *main, int argc, char **argv, void *init, void *fini,
                           void *loader_fini, void *stack_end);

/* glibc's other names for what is replaced below. */
int libc_sigaction(int number, const struct sigaction *action,
                   struct sigaction *old) __asm__("__sigaction");
start_function start_main __asm__("__libc_start_main");
sighandler_t strict_signal(int number, sighandler_t handler) __asm__("__sysv_signal");

static main_function *program_main;
static bool is_profiled;

/* Those that ask a program to end. Where it has left them to kill it, they first take a snapshot.
   The program must not see that: Python, for one, sets its handler only over the default. */
static bool is_watched(int number)
{
    return is_profiled && (number == SIGTERM || number == SIGINT || number == SIGHUP);
}

static void finish_and_die(int number)
{
    mdn_service_finish();
    libc_sigaction(number, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
    raise(number);
}

static void watch_if_default(int number)
{
    struct sigaction action;
    if (!is_watched(number) || libc_sigaction(number, NULL, &action) != 0 ||
        action.sa_handler != SIG_DFL)
        return;
    action.sa_handler = finish_and_die;
    libc_sigaction(number, &action, NULL);
}

static sighandler_t as_seen(sighandler_t handler)
{
    return handler == finish_and_die ? SIG_DFL : handler;
}

int sigaction(int number, const struct sigaction *action, struct sigaction *old)
{
    int result = libc_sigaction(number, action, old);
    if (result == 0 && old)
        old->sa_handler = as_seen(old->sa_handler);
    if (result == 0 && action)
        watch_if_default(number);
    return result;
}

sighandler_t signal(int number, sighandler_t handler)
{
    sighandler_t old = ssignal(number, handler);
    watch_if_default(number);
    return as_seen(old);
}

sighandler_t strict_signal(int number, sighandler_t handler)
{
    sighandler_t old = sysv_signal(number, handler);
    watch_if_default(number);
    return as_seen(old);
}

void _exit(int status)
{
    mdn_service_finish();
    for (;;)
        MDN_SYSCALL(exit_group, status);
}

void _Exit(int status)
{
    _exit(status);
}

static void finish_at_exit(int status, void *unused)
{
    (void)status;
    (void)unused;
    mdn_service_finish();
}

/* The frames of exit have slots that they never write, where a lost block's address may lie. Under
   a tiny `ulimit -s`, the environment and the kernel's random gap may leave only a few KiB. */
MDN_SLOW static void wipe_dead_stack(void)
{
    enum { MOST_BYTES = 8192, SHARE_OF_LIMIT = 16 };
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    MDN_SYSCALL(prlimit64, 0, RLIMIT_STACK, NULL, &limit);
    size_t bytes = mdn_min(MOST_BYTES, limit.rlim_cur / SHARE_OF_LIMIT);
    explicit_bzero(__builtin_alloca(bytes), bytes);
}

static int run_main(int argc, char **argv, char **environment)
{
    int status = program_main(argc, argv, environment);
    wipe_dead_stack();
    return status;
}

/* Our constructor runs before libc's, too early to start a thread. */
int start_main(main_function *main, int argc, char **argv, void *init, void *fini,
               void *loader_fini, void *stack_end)
{
    start_function *start;
    *(void **)&start = dlsym(RTLD_NEXT, "__libc_start_main");
    program_main = main;
    mdn_service_start();
    return start(run_main, argc, argv, init, fini, loader_fini, stack_end);
}

/* Before the collector's constructor, so that fork takes the world lock before the ledger's. */
__attribute__((constructor(101))) static void start(int argc, char **argv, char **environment)
{
    mdn_malloc_start(environ ? environ : environment);
    mdn_stack_start();
    is_profiled = mdn_service_join(argc > 0 ? argv[0] : "");
    if (!is_profiled)
        return;
    mdn_sampler_observe_collector();
    /* The first to be registered runs last, after every destructor. */
    on_exit(finish_at_exit, NULL);
    for (int number = 1; number < NSIG; number++)
        watch_if_default(number);
}
