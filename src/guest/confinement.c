/* The calls by which a program changes its privileges, namespaces or seccomp filters, or forks with
   no fork handlers. Each passes on unchanged, with our helper threads ended for its duration: see
   os/helper.h. A filter is also shown to os/host.h first.

   Several copies of Midden may each see the same call, one inside the other. */
#include <errno.h>
#include <grp.h>
#include <stdarg.h>
#include <sys/fsuid.h>
#include <unistd.h>

#include "guest/hooks.h"
#include "guest/next.h"
#include "guest/pages.h"
#include "os/helper.h"
#include "os/host.h"
#include "os/print.h"
#include "os/probe.h"
#include "os/seccomp.h"
#include "os/thread.h"

/* What libc's headers may not declare. */
int capset(void *header, const void *data);
int pivot_root(const char *new_root, const char *put_old);
pid_t _Fork(void);
extern char __libc_single_threaded __attribute__((weak));

enum { SYS_LANDLOCK_RESTRICT_SELF = 446, SYS_LSM_SET_SELF_ATTR = 460 };

/* From seccomp(2), and from prctl(2), which numbers the modes one higher. */
enum { SET_STRICT_MODE, SET_FILTER };

/* NOLINTBEGIN(bugprone-macro-parentheses, readability-inconsistent-declaration-parameter-name) */
#define WITHOUT_HELPERS(name, parameters, arguments)                                               \
    int name parameters                                                                            \
    {                                                                                              \
        mdn_helpers_pause();                                                                       \
        int result = MDN_NEXT(name) arguments;                                                     \
        mdn_helpers_resume();                                                                      \
        return result;                                                                             \
    }

WITHOUT_HELPERS(setuid, (uid_t id), (id))
WITHOUT_HELPERS(seteuid, (uid_t id), (id))
WITHOUT_HELPERS(setfsuid, (uid_t id), (id))
WITHOUT_HELPERS(setreuid, (uid_t real, uid_t effective), (real, effective))
WITHOUT_HELPERS(setresuid, (uid_t real, uid_t effective, uid_t saved), (real, effective, saved))
WITHOUT_HELPERS(setgid, (gid_t id), (id))
WITHOUT_HELPERS(setegid, (gid_t id), (id))
WITHOUT_HELPERS(setfsgid, (gid_t id), (id))
WITHOUT_HELPERS(setregid, (gid_t real, gid_t effective), (real, effective))
WITHOUT_HELPERS(setresgid, (gid_t real, gid_t effective, gid_t saved), (real, effective, saved))
WITHOUT_HELPERS(setgroups, (size_t count, const gid_t *groups), (count, groups))
WITHOUT_HELPERS(initgroups, (const char *user, gid_t group), (user, group))
WITHOUT_HELPERS(capset, (void *header, const void *data), (header, data))
WITHOUT_HELPERS(unshare, (int flags), (flags))
WITHOUT_HELPERS(setns, (int descriptor, int type), (descriptor, type))
WITHOUT_HELPERS(chroot, (const char *path), (path))
WITHOUT_HELPERS(pivot_root, (const char *new_root, const char *put_old), (new_root, put_old))
/* NOLINTEND(bugprone-macro-parentheses, readability-inconsistent-declaration-parameter-name) */

const struct mdn_guest_hooks *mdn_guest_hooks;
void (*mdn_guest_on_new_pages)(struct mdn_range pages);

/* A helper might hold one of our locks as the memory is copied. */
static void pause_for_fork(void)
{
    mdn_helpers_pause();
    if (mdn_guest_hooks)
        mdn_guest_hooks->before_fork();
}

static long resume_after_fork(long result)
{
    int saved_errno = errno;
    if (mdn_guest_hooks)
        mdn_guest_hooks->after_fork(result == 0);
    errno = saved_errno;
    if (result == 0)
        mdn_host_after_fork();
    else
        mdn_helpers_resume();
    return result;
}

pid_t _Fork(void)
{
    pause_for_fork();
    return (pid_t)resume_after_fork(MDN_NEXT(_Fork)());
}

struct clone_call {
    int (*run)(void *);
    void *argument;
};

static int run_hooked_clone(void *data)
{
    const struct clone_call *call = data;
    resume_after_fork(0);
    int status = call->run(call->argument);
    mdn_guest_hooks->before_exit();
    return status;
}

/* The child does not return through here, so it stays paused, and never has a helper. One that
   borrows our memory with thread-locals of its own may have none that work, as when Chromium's
   sandbox calls chroot. Its calls are safe inside our pause. */
int clone(int (*run)(void *), void *stack, int flags, void *argument, ...)
{
    va_list rest;
    va_start(rest, argument);
    void *parent_id = va_arg(rest, void *), *tls = va_arg(rest, void *);
    void *child_id = va_arg(rest, void *);
    va_end(rest);
    if (mdn_guest_hooks && run && !(flags & (CLONE_VM | CLONE_SETTLS))) {
        pause_for_fork();
        return (int)resume_after_fork(MDN_NEXT(clone)(run_hooked_clone, stack, flags,
                                                      &(struct clone_call){run, argument},
                                                      parent_id, tls, child_id));
    }
    bool pauses = !(flags & CLONE_VM) || ((flags & CLONE_VFORK) && (flags & CLONE_SETTLS));
    if (pauses)
        mdn_helpers_pause();
    int result = MDN_NEXT(clone)(run, stack, flags, argument, parent_id, tls, child_id);
    if (pauses)
        mdn_helpers_resume();
    return result;
}

/* A system call, made through `syscall` or `prctl`. */
struct request {
    long number, arguments[6];
    bool is_by_prctl;
};

static long pass_on(const struct request *request)
{
    const long *words = request->arguments;
    if (request->is_by_prctl && MDN_NEXT_IF_KNOWN(prctl))
        return MDN_NEXT(prctl)((int)words[0], words[1], words[2], words[3], words[4]);
    if (!request->is_by_prctl && MDN_NEXT_IF_KNOWN(syscall))
        return MDN_NEXT(syscall)(request->number, words[0], words[1], words[2], words[3], words[4],
                                 words[5]);
    return mdn_next_system_call(request->number, words[0], words[1], words[2], words[3], words[4],
                                words[5]);
}

/* Programs pass bad pointers on purpose, to learn from the error what the kernel supports. */
static bool is_readable(const void *memory, size_t bytes)
{
    uintptr_t start = (uintptr_t)memory;
    return start && start + bytes > start &&
           (!mdn_os_can_probe() || mdn_os_readable_up(start, start + bytes) == start + bytes);
}

static long confine(const struct request *request, long mode, const struct mdn_bpf_program *filter)
{
    bool forbidden[MDN_CALL_COUNT];
    if (mode == SET_STRICT_MODE) {
        /* On x86, strict mode also takes away the time-stamp counter. */
        mdn_store(&mdn_host->has_no_tsc, true);
        for (size_t call = 0; call < MDN_CALL_COUNT; call++)
            forbidden[call] = call != MDN_CALL_write;
    } else if (mode == SET_FILTER && is_readable(filter, sizeof *filter) &&
               is_readable(filter->instructions, filter->length * sizeof *filter->instructions)) {
        mdn_seccomp_judge(filter, forbidden);
    } else {
        return pass_on(request);
    }
    mdn_print_measure_room();
    bool is_outermost = mdn_helpers_pause();
    mdn_host_expect_filter(forbidden);
    long result = pass_on(request);
    mdn_host_confirm_filter(forbidden, result >= 0, is_outermost);
    mdn_helpers_resume();
    return result;
}

enum effect {
    HARMLESS,
    CHANGES_THREAD,
    ENDS_THREAD,
    ENDS_PROCESS,
    COPIES_PROCESS,
    ADDS_FILTER,
    SETS_TSC
};

static enum effect effect_of_prctl(int option)
{
    switch (option) {
    case PR_SET_SECCOMP:
        return ADDS_FILTER;
    case PR_SET_TSC:
        return SETS_TSC;
    case PR_SET_NO_NEW_PRIVS:
    case PR_SET_KEEPCAPS:
    case PR_SET_SECUREBITS:
    case PR_CAPBSET_DROP:
    case PR_CAP_AMBIENT:
    case PR_SET_SPECULATION_CTRL:
        return CHANGES_THREAD;
    default:
        return HARMLESS;
    }
}

static enum effect effect_of(long number, long first)
{
    switch (number) {
    case SYS_prctl:
        return effect_of_prctl((int)first);
    case SYS_seccomp:
        return ADDS_FILTER;
    case SYS_setuid:
    case SYS_setreuid:
    case SYS_setresuid:
    case SYS_setfsuid:
    case SYS_setgid:
    case SYS_setregid:
    case SYS_setresgid:
    case SYS_setfsgid:
    case SYS_setgroups:
    case SYS_capset:
    case SYS_unshare:
    case SYS_setns:
    case SYS_chroot:
    case SYS_pivot_root:
    case SYS_LANDLOCK_RESTRICT_SELF:
    case SYS_LSM_SET_SELF_ATTR:
        return CHANGES_THREAD;
    case SYS_exit:
        return ENDS_THREAD;
    case SYS_exit_group:
        return ENDS_PROCESS;
#ifdef SYS_fork
    case SYS_fork:
        return COPIES_PROCESS;
#endif
    case SYS_clone:
        return first & CLONE_VM ? HARMLESS : COPIES_PROCESS;
    case SYS_clone3: /* its flags come first in a structure */
        return is_readable((const void *)first, sizeof first) && !(*(const long *)first & CLONE_VM)
                   ? COPIES_PROCESS
                   : HARMLESS;
    default:
        return HARMLESS;
    }
}

MDN_SLOW static long make(const struct request *request)
{
    const long *words = request->arguments;
    enum effect effect = effect_of(request->number, words[0]);
    /* A process lasts as long as its last thread does, and takes that one's exit status. */
    if (effect == ENDS_THREAD && mdn_os_thread_id() == mdn_os_process_id())
        mdn_helpers_dismiss();
    if (effect == SETS_TSC)
        mdn_store(&mdn_host->has_no_tsc, true);
    bool is_only_thread = &__libc_single_threaded && __libc_single_threaded;
    if (mdn_guest_hooks && (effect == ENDS_PROCESS || (effect == ENDS_THREAD && is_only_thread)))
        mdn_guest_hooks->before_exit();
    if (effect == HARMLESS || effect == ENDS_THREAD || effect == ENDS_PROCESS || effect == SETS_TSC)
        return pass_on(request);
    if (effect == ADDS_FILTER)
        return confine(request, request->number == SYS_prctl ? words[1] - 1 : (int)words[0],
                       (const struct mdn_bpf_program *)words[2]);
    if (effect == COPIES_PROCESS) {
        pause_for_fork();
        return resume_after_fork(pass_on(request));
    }
    mdn_helpers_pause();
    long result = pass_on(request);
    mdn_helpers_resume();
    return result;
}

/* Both read as many arguments as there can be, as libc's do. */

int prctl(int option, ...)
{
    struct request request = {SYS_prctl, {option}, true};
    va_list rest;
    va_start(rest, option);
    for (size_t i = 1; i < 5; i++)
        request.arguments[i] = va_arg(rest, long);
    va_end(rest);
    return (int)make(&request);
}

long syscall(long number, ...) // NOLINT(readability-inconsistent-declaration-parameter-name)
{
    va_list rest;
    va_start(rest, number);
    long a = va_arg(rest, long), b = va_arg(rest, long), c = va_arg(rest, long);
    long d = va_arg(rest, long), e = va_arg(rest, long), f = va_arg(rest, long);
    va_end(rest);
    mdn_note_call(number, (uintptr_t)a, (size_t)b, (int)c, (int)d);
    /* Some runtimes make every futex call through here. */
    long (*next)(long, ...) = MDN_NEXT_IF_KNOWN(syscall);
    if (mdn_likely(next && effect_of(number, a) == HARMLESS))
        return next(number, a, b, c, d, e, f);
    return make(&(struct request){number, {a, b, c, d, e, f}, false});
}
