/* Wrappers for the calls that affect the stop signal (os/interrupt.c). Each passes on unchanged.

   sigaltstack: the handler may use signal stacks only if every thread's is large enough, and the
   kernel tells a thread only of its own.

   exec: a pending signal survives it, and ours would kill the new program. The kernel discards one
   that was sent in the usual way, but the fallbacks must be held off. libc's variants of exec share
   no symbol, so each is wrapped. The wrappers are weak, since the checker has its own. */
#include <signal.h>
#include <stdarg.h>
#include <unistd.h>

#include "guest/exec.h"
#include "guest/hooks.h"
#include "guest/next.h"
#include "os/calls.h"
#include "os/probe.h"

/* What libc's headers may not declare. */
int execveat(int folder, const char *path, char *const words[], char *const environment[],
             int flags);

size_t mdn_guest_signal_stack_changes;

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name,bugprone-macro-parentheses) */

int sigaltstack(const stack_t *stack, stack_t *old)
{
    stack_t copy;
    if (stack && mdn_os_peek(&copy, (uintptr_t)stack, sizeof copy) == sizeof copy &&
        !(copy.ss_flags & SS_DISABLE))
        mdn_os_expect_signal_stack(copy.ss_size);
    int result =
        MDN_NEXT_IF_KNOWN(sigaltstack)
            ? MDN_NEXT(sigaltstack)(stack, old)
            : (int)mdn_next_system_call(SYS_sigaltstack, (long)stack, (long)old, 0, 0, 0, 0);
    __atomic_add_fetch(&mdn_guest_signal_stack_changes, stack != NULL, __ATOMIC_RELAXED);
    return result;
}

#define WITHOUT_INTERRUPTS(name, parameters, arguments)                                            \
    __attribute__((weak)) int name parameters                                                      \
    {                                                                                              \
        bool began = mdn_guest_begin_exec();                                                       \
        int result = MDN_NEXT(name) arguments;                                                     \
        mdn_guest_end_exec(began);                                                                 \
        return result;                                                                             \
    }

WITHOUT_INTERRUPTS(execv, (const char *path, char *const words[]), (path, words))
WITHOUT_INTERRUPTS(execvp, (const char *name, char *const words[]), (name, words))
WITHOUT_INTERRUPTS(execve, (const char *path, char *const words[], char *const environment[]),
                   (path, words, environment))
WITHOUT_INTERRUPTS(execvpe, (const char *name, char *const words[], char *const environment[]),
                   (name, words, environment))
WITHOUT_INTERRUPTS(fexecve, (int file, char *const words[], char *const environment[]),
                   (file, words, environment))
WITHOUT_INTERRUPTS(execveat,
                   (int folder, const char *path, char *const words[], char *const environment[],
                    int flags),
                   (folder, path, words, environment, flags))

/* The array goes on the stack, since a child of vfork must not allocate. */
static int exec_list(__typeof__(execve) *exec, const char *path, const char *first, va_list rest,
                     bool has_environment)
{
    size_t count = 0;
    va_list copy;
    va_copy(copy, rest);
    for (const char *word = first; word; word = va_arg(copy, const char *))
        count++;
    va_end(copy);
    char **words = __builtin_alloca((count + 1) * sizeof *words);
    words[0] = (char *)first;
    for (size_t i = 1; i <= count; i++)
        words[i] = va_arg(rest, char *);
    return exec(path, words, has_environment ? va_arg(rest, char *const *) : environ);
}

#define FROM_LIST(name, exec, has_environment)                                                     \
    __attribute__((weak)) int name(const char *path, const char *first, ...)                       \
    {                                                                                              \
        va_list rest;                                                                              \
        va_start(rest, first);                                                                     \
        int result = exec_list(exec, path, first, rest, has_environment);                          \
        va_end(rest);                                                                              \
        return result;                                                                             \
    }

FROM_LIST(execl, execve, false)
FROM_LIST(execle, execve, true)
FROM_LIST(execlp, execvpe, false)
/* NOLINTEND(readability-inconsistent-declaration-parameter-name,bugprone-macro-parentheses) */
