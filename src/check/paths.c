/* Calls that hand a path to the kernel. Given a sealed block they would only fail with EFAULT, and
   the program would go another way with nothing said. */
#include "check/calls.h"
#include "check/descriptors.h"
#include "check/process.h"
#include "guest/exec.h"

MDN_FAST void names(const char *path)
{
    reads_text(path, SIZE_MAX);
}

/* An exec is the last chance to notice what has been written out of bounds. */
MDN_FAST void runs(const char *path, char *const *words)
{
    names(path);
    /* A list that is not ours may be unreadable, which is for the kernel to say. */
    for (size_t i = 0; room_in_block(words) != SIZE_MAX; i++) {
        reads(words, (i + 1) * sizeof *words);
        if (!words[i])
            break;
        names(words[i]);
    }
    mdn_process_check_own_blocks();
}

/* These take the place of guest/stops.c's, and so do that work too. */
/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define WRAP_EXEC(name, parameters, arguments)                                                     \
    int name parameters                                                                            \
    {                                                                                              \
        runs(path, words);                                                                         \
        bool began = mdn_guest_begin_exec();                                                       \
        int result = MDN_REAL(name) arguments;                                                     \
        mdn_guest_end_exec(began);                                                                 \
        return result;                                                                             \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define WRAP_STREAM(type, name, parameters, arguments, descriptor_of)                              \
    type *name parameters                                                                          \
    {                                                                                              \
        names(path);                                                                               \
        type *stream = MDN_REAL(name) arguments;                                                   \
        opened(stream ? descriptor_of(stream) : -1);                                               \
        return stream;                                                                             \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

/* clang-format off */
WRAP_STREAM(FILE, fopen, (const char *path, const char *mode), (path, mode), fileno)
WRAP_STREAM(FILE, fopen64, (const char *path, const char *mode), (path, mode), fileno)
WRAP_STREAM(DIR, opendir, (const char *path), (path), dirfd)
WRAP_OPEN(__open_2, (const char *path, int flags), (path, flags), names(path))
WRAP_OPEN(__open64_2, (const char *path, int flags), (path, flags), names(path))
WRAP_OPEN(__openat_2, (int folder, const char *path, int flags), (folder, path, flags), names(path))
WRAP_OPEN(__openat64_2, (int folder, const char *path, int flags), (folder, path, flags), names(path))
WRAP_OPEN(creat, (const char *path, mode_t mode), (path, mode), names(path))
WRAP_OPEN(creat64, (const char *path, mode_t mode), (path, mode), names(path))
WRAP(int, faccessat, (int folder, const char *path, int mode, int flags), (folder, path, mode, flags),
     names(path))
WRAP(int, mkdirat, (int folder, const char *path, mode_t mode), (folder, path, mode), names(path))
WRAP(int, unlinkat, (int folder, const char *path, int flags), (folder, path, flags), names(path))
WRAP(int, chmod, (const char *path, mode_t mode), (path, mode), names(path))
WRAP(int, chown, (const char *path, uid_t user, gid_t group), (path, user, group), names(path))
WRAP(int, link, (const char *from, const char *to), (from, to), (names(from), names(to)))
WRAP(int, symlink, (const char *from, const char *to), (from, to), (names(from), names(to)))
WRAP(int, access, (const char *path, int mode), (path, mode), names(path))
WRAP(int, chdir, (const char *path), (path), names(path))
WRAP(int, mkdir, (const char *path, mode_t mode), (path, mode), names(path))
WRAP(int, rmdir, (const char *path), (path), names(path))
WRAP(int, unlink, (const char *path), (path), names(path))
WRAP(int, remove, (const char *path), (path), names(path))
WRAP(int, rename, (const char *from, const char *to), (from, to), (names(from), names(to)))

WRAP_EXEC(execv, (const char *path, char *const words[]), (path, words))
WRAP_EXEC(execvp, (const char *path, char *const words[]), (path, words))
WRAP_EXEC(execve, (const char *path, char *const words[], char *const environment[]),
          (path, words, environment))
WRAP_EXEC(execvpe, (const char *path, char *const words[], char *const environment[]),
          (path, words, environment))
/* clang-format on */

/* Both names of a function that fills in a struct stat. Version 0 is the kernel's layout, which is
   the only one on a 64-bit system. */
/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define WRAP_STAT(name, old_name, subject_type, status_type, checks)                               \
    int name(subject_type subject, status_type *to)                                                \
    {                                                                                              \
        checks, writes(to, sizeof *to);                                                            \
        return mdn_wrapped_has_stat() ? MDN_REAL(name)(subject, to)                                \
                                      : MDN_REAL(old_name)(0, subject, to);                        \
    }                                                                                              \
    int old_name(int version, subject_type subject, status_type *to)                               \
    {                                                                                              \
        checks, writes(to, sizeof *to);                                                            \
        return mdn_wrapped_has_stat() ? MDN_REAL(name)(subject, to)                                \
                                      : MDN_REAL(old_name)(version, subject, to);                  \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

WRAP_STAT(stat, __xstat, const char *, struct stat, names(subject))
WRAP_STAT(stat64, __xstat64, const char *, struct stat64, names(subject))
WRAP_STAT(lstat, __lxstat, const char *, struct stat, names(subject))
WRAP_STAT(lstat64, __lxstat64, const char *, struct stat64, names(subject))
WRAP_STAT(fstat, __fxstat, int, struct stat, (void)0)
WRAP_STAT(fstat64, __fxstat64, int, struct stat64, (void)0)

/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define WRAP_STAT_AT(name, old_name, status_type)                                                  \
    int name(int folder, const char *path, status_type *to, int flags)                             \
    {                                                                                              \
        names(path), writes(to, sizeof *to);                                                       \
        return mdn_wrapped_has_stat() ? MDN_REAL(name)(folder, path, to, flags)                    \
                                      : MDN_REAL(old_name)(0, folder, path, to, flags);            \
    }                                                                                              \
    int old_name(int version, int folder, const char *path, status_type *to, int flags)            \
    {                                                                                              \
        names(path), writes(to, sizeof *to);                                                       \
        return mdn_wrapped_has_stat() ? MDN_REAL(name)(folder, path, to, flags)                    \
                                      : MDN_REAL(old_name)(version, folder, path, to, flags);      \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

WRAP_STAT_AT(fstatat, __fxstatat, struct stat)
WRAP_STAT_AT(fstatat64, __fxstatat64, struct stat64)

/* The mode is there only if a file may be made. */
#define RETURN_WITH_MODE(call)                                                                     \
    va_list rest;                                                                                  \
    va_start(rest, flags);                                                                         \
    mode_t mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, mode_t) : 0;  \
    va_end(rest);                                                                                  \
    names(path);                                                                                   \
    return opened(call)

int open(const char *path, int flags, ...)
{
    RETURN_WITH_MODE(MDN_REAL(open)(path, flags, mode));
}

int open64(const char *path, int flags, ...)
{
    RETURN_WITH_MODE(MDN_REAL(open64)(path, flags, mode));
}

int openat(int folder, const char *path, int flags, ...)
{
    RETURN_WITH_MODE(MDN_REAL(openat)(folder, path, flags, mode));
}

int openat64(int folder, const char *path, int flags, ...)
{
    RETURN_WITH_MODE(MDN_REAL(openat64)(folder, path, flags, mode));
}

static size_t count_words(const char *first, va_list rest)
{
    size_t count = 0;
    va_list copy;
    va_copy(copy, rest);
    for (const char *word = first; word; word = va_arg(copy, const char *))
        count++;
    va_end(copy);
    return count;
}

/* The list goes on the stack, since a child of vfork must not allocate. */
#define RETURN_WITH_WORDS(call)                                                                    \
    va_list rest;                                                                                  \
    va_start(rest, first);                                                                         \
    size_t count = count_words(first, rest);                                                       \
    char **words = __builtin_alloca((count + 1) * sizeof *words);                                  \
    words[0] = (char *)first;                                                                      \
    for (size_t i = 0; i < count; i++) {                                                           \
        names(words[i]);                                                                           \
        words[i + 1] = va_arg(rest, char *);                                                       \
    }                                                                                              \
    int result = (call);                                                                           \
    va_end(rest);                                                                                  \
    return result

int execl(const char *path, const char *first, ...)
{
    RETURN_WITH_WORDS(execv(path, words));
}

int execlp(const char *path, const char *first, ...)
{
    RETURN_WITH_WORDS(execvp(path, words));
}

int execle(const char *path, const char *first, ...)
{
    RETURN_WITH_WORDS(execve(path, words, va_arg(rest, char *const *)));
}
