/* The start of libmidden-profile.so, and the ways in which a process ends. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "guest/next.h"
#include "os/syscall.h"
#include "profile/sampler.h"
#include "profile/service.h"
#include "stack/stack.h"
#include "tool/process.h"
#include "tool/signals.h"

/* A signal that the program has left to kill it first takes a snapshot. */
static void finish_and_die(int number, siginfo_t *info, void *context)
{
    (void)info, (void)context;
    mdn_service_finish();
    MDN_NEXT(sigaction)(number, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
    raise(number);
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

/* Before the collector's constructor, so that fork takes the world lock before the ledger's. */
__attribute__((constructor(101))) static void start(int argc, char **argv, char **environment)
{
    mdn_malloc_start(environ ? environ : environment);
    mdn_stack_start();
    /* This constructor runs before libc's, too early to start a thread. */
    mdn_tool_hook_process((struct mdn_process_hooks){.before_main = mdn_service_start,
                                                     .after_main = wipe_dead_stack,
                                                     .before_exit = mdn_service_finish});
    if (!mdn_service_join(argc > 0 ? argv[0] : ""))
        return;
    mdn_sampler_observe_collector();
    /* The first to be registered runs last, after every destructor. */
    on_exit(finish_at_exit, NULL);
    mdn_tool_hook_signals(
        (struct mdn_signal_hooks){.watched = MDN_END_REQUESTS, .on_default = finish_and_die});
}
