/* The calls that bear on how threads may be stopped: see os/interrupt.c. Each passes on unchanged.

   The kernel tells a thread only of its own signal stack, and whether stops may use them depends on
   all. A signal that is pending at exec stays pending, and ours would kill the new program; the
   kernel discards those that are sent the usual way, but the others must be held off. libc's
   variants of exec do not go through one symbol, so each is here. They are weak, since the checker
   has its own. */
#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <unistd.h>

#include "guest/exec.h"
#include "guest/next.h"
#include "os/calls.h"
#include "os/probe.h"

/* What libc's headers may not declare. */
int execveat(int folder, const char *path, char *const words[], char *const environment[],
             int flags);

/* Not in next.h's list, which every library looks up as it starts. */
#define PASSED_ON(X) X(sigaltstack) X(execv) X(execvp) X(execve) X(execvpe) X(fexecve) X(execveat)
#define NUMBER(name) NUMBER_OF_##name,
#define NAME(name) #name,
enum { PASSED_ON(NUMBER) PASSED_ON_COUNT };

static mdn_next_function *functions[PASSED_ON_COUNT];

#define NEXT(name) ((__typeof__(&(name)))mdn_load(&functions[NUMBER_OF_##name]))

/* Early, since dlsym is not safe in a signal handler or a child of vfork. */
__attribute__((constructor(101))) static void find_functions(void)
{
    static const char names[][12] = {PASSED_ON(NAME)};
    for (size_t i = 0; i < PASSED_ON_COUNT; i++) {
        void *function = dlsym(RTLD_NEXT, names[i]);
        if (!function)
            dlerror();
        mdn_store(&functions[i], (mdn_next_function *)(uintptr_t)function);
    }
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name,bugprone-macro-parentheses) */

int sigaltstack(const stack_t *stack, stack_t *old)
{
    stack_t copy;
    if (stack && mdn_os_peek(&copy, (uintptr_t)stack, sizeof copy) == sizeof copy &&
        !(copy.ss_flags & SS_DISABLE))
        mdn_os_expect_signal_stack(copy.ss_size);
    if (NEXT(sigaltstack))
        return NEXT(sigaltstack)(stack, old);
    return (int)mdn_next_system_call(SYS_sigaltstack, (long)stack, (long)old, 0, 0, 0, 0);
}

#define WITHOUT_INTERRUPTS(name, parameters, arguments)                                            \
    __attribute__((weak)) int name parameters                                                      \
    {                                                                                              \
        if (!NEXT(name))                                                                           \
            find_functions();                                                                      \
        errno = NEXT(name) ? errno : ENOSYS;                                                       \
        bool began = mdn_guest_begin_exec();                                                       \
        int result = NEXT(name) ? NEXT(name) arguments : -1;                                       \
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
