/* The functions of libc that the checker stands in front of, beside the allocator's and tool/'s.
   CMakeLists.txt exports those that are listed here. */
#ifndef MDN_CHECK_WRAPPED_H
#define MDN_CHECK_WRAPPED_H

#include <dirent.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/timerfd.h>
#include <sys/uio.h>
#include <threads.h>
#include <unistd.h>
#include <wchar.h>

#include "os/libc_version.h"

/* clang-format off */
#define MDN_WRAPPED(X)                                                                             \
    X(memcpy) X(memmove) X(mempcpy) X(memset) X(memcmp) X(wmemcpy) X(wmemmove) X(wmemset)          \
    X(strlen) X(strcpy) X(stpcpy) X(strncpy) X(stpncpy) X(strcat) X(strncat) X(wcscpy) X(wcscat)   \
    X(sprintf) X(snprintf) X(vsprintf) X(vsnprintf) X(fgets) X(strnlen)                            \
    X(read) X(pread) X(pread64) X(recv) X(fread) X(write) X(pwrite) X(pwrite64) X(send) X(fwrite)  \
    X(readv) X(writev) X(recvfrom) X(sendto) X(readlink) X(getcwd)                                 \
    X(readlinkat) X(preadv) X(preadv64) X(pwritev) X(pwritev64) X(recvmsg) X(sendmsg)              \
    X(getrandom) X(poll) X(epoll_wait)                                                             \
    X(__stpncpy_chk) X(__wmemcpy_chk) X(__wmemmove_chk) X(__wmemset_chk) X(__wcscpy_chk)           \
    X(__wcscat_chk) X(__pread_chk) X(__pread64_chk) X(__recv_chk) X(__recvfrom_chk)                \
    X(__readlink_chk) X(__readlinkat_chk) X(__getcwd_chk) X(__poll_chk) X(__fgets_chk)             \
    X(__memcpy_chk) X(__memmove_chk) X(__mempcpy_chk) X(__memset_chk)                              \
    X(__strcpy_chk) X(__stpcpy_chk) X(__strncpy_chk) X(__strcat_chk) X(__strncat_chk)              \
    X(__sprintf_chk) X(__vsprintf_chk) X(__read_chk)                                               \
    X(strcmp) X(strncmp) X(memchr) X(puts) X(fputs) X(__snprintf_chk) X(__vsnprintf_chk)           \
    X(open) X(open64) X(openat) X(openat64) X(__open_2) X(__open64_2) X(fopen) X(fopen64)          \
    X(opendir) X(stat) X(stat64) X(lstat) X(lstat64) X(fstatat) X(fstatat64) X(fstat) X(fstat64)   \
    X(__xstat) X(__xstat64) X(__lxstat) X(__lxstat64) X(__fxstatat) X(__fxstatat64)                \
    X(__fxstat) X(__fxstat64)                                                                      \
    X(__openat_2) X(__openat64_2) X(creat) X(creat64) X(faccessat) X(mkdirat) X(unlinkat)          \
    X(chmod) X(chown) X(link) X(symlink)                                                           \
    X(access) X(chdir) X(mkdir) X(rmdir) X(unlink) X(remove) X(rename)                             \
    X(pipe) X(pipe2) X(socketpair) X(socket) X(accept) X(accept4) X(dup) X(dup2) X(dup3)           \
    X(epoll_create1) X(eventfd) X(timerfd_create) X(memfd_create) X(mkstemp) X(mkstemp64)          \
    X(execve) X(execv) X(execvp) X(execvpe) X(execl) X(execle) X(execlp)                           \
    X(sigprocmask) X(pthread_sigmask) X(__stack_chk_fail) X(pthread_create) X(thrd_create)

/* These have no need of the definitions that they hide. */
#define MDN_REPLACED(X) X(strlcpy) X(strlcat) X(__strlcpy_chk) X(__strlcat_chk) X(__fread_chk)
/* clang-format on */

/* Those that libc's headers may not declare. */
void *__memcpy_chk(void *to, const void *from, size_t bytes, size_t room);
void *__memmove_chk(void *to, const void *from, size_t bytes, size_t room);
void *__mempcpy_chk(void *to, const void *from, size_t bytes, size_t room);
void *__memset_chk(void *to, int byte, size_t bytes, size_t room);
char *__strcpy_chk(char *to, const char *from, size_t room);
char *__stpcpy_chk(char *to, const char *from, size_t room);
char *__strncpy_chk(char *to, const char *from, size_t bytes, size_t room);
char *__strcat_chk(char *to, const char *from, size_t room);
char *__strncat_chk(char *to, const char *from, size_t most, size_t room);
int __sprintf_chk(char *to, int flag, size_t room, const char *format, ...);
int __vsprintf_chk(char *to, int flag, size_t room, const char *format, va_list arguments);
int __snprintf_chk(char *to, size_t most, int flag, size_t room, const char *format, ...);
int __vsnprintf_chk(char *to, size_t most, int flag, size_t room, const char *format,
                    va_list arguments);
int __open_2(const char *path, int flags);
int __open64_2(const char *path, int flags);
int __xstat(int version, const char *path, struct stat *to);
int __xstat64(int version, const char *path, struct stat64 *to);
int __lxstat(int version, const char *path, struct stat *to);
int __lxstat64(int version, const char *path, struct stat64 *to);
int __fxstat(int version, int file, struct stat *to);
int __fxstat64(int version, int file, struct stat64 *to);
ssize_t __read_chk(int file, void *to, size_t bytes, size_t room);
char *__stpncpy_chk(char *to, const char *from, size_t bytes, size_t room);
wchar_t *__wmemcpy_chk(wchar_t *to, const wchar_t *from, size_t count, size_t room);
wchar_t *__wmemmove_chk(wchar_t *to, const wchar_t *from, size_t count, size_t room);
wchar_t *__wmemset_chk(wchar_t *to, wchar_t letter, size_t count, size_t room);
wchar_t *__wcscpy_chk(wchar_t *to, const wchar_t *from, size_t room);
wchar_t *__wcscat_chk(wchar_t *to, const wchar_t *from, size_t room);
ssize_t __pread_chk(int file, void *to, size_t bytes, off_t at, size_t room);
ssize_t __pread64_chk(int file, void *to, size_t bytes, off64_t at, size_t room);
ssize_t __recv_chk(int file, void *to, size_t bytes, size_t room, int flags);
ssize_t __recvfrom_chk(int file, void *to, size_t bytes, size_t room, int flags,
                       __SOCKADDR_ARG peer, socklen_t *peer_bytes);
ssize_t __readlink_chk(const char *path, char *to, size_t bytes, size_t room);
ssize_t __readlinkat_chk(int folder, const char *path, char *to, size_t bytes, size_t room);
char *__getcwd_chk(char *to, size_t bytes, size_t room);
int __poll_chk(struct pollfd *files, nfds_t count, int timeout, size_t room);
char *__fgets_chk(char *to, size_t room, int most, FILE *file);
size_t __fread_chk(void *to, size_t room, size_t size, size_t count, FILE *file);
int __openat_2(int folder, const char *path, int flags);
int __openat64_2(int folder, const char *path, int flags);
int __fxstatat(int version, int folder, const char *path, struct stat *to, int flags);
int __fxstatat64(int version, int folder, const char *path, struct stat64 *to, int flags);
size_t strlcpy(char *to, const char *from, size_t most);
size_t strlcat(char *to, const char *from, size_t most);
size_t __strlcpy_chk(char *to, const char *from, size_t most, size_t room);
size_t __strlcat_chk(char *to, const char *from, size_t most, size_t room);
_Noreturn void __chk_fail(void);
_Noreturn void __stack_chk_fail(void);

#define MDN_WRAPPED_NUMBER(name) MDN_WRAPPED_##name,
enum { MDN_WRAPPED(MDN_WRAPPED_NUMBER) MDN_WRAPPED_COUNT };

typedef void mdn_any_function(void);
extern MDN_HIDDEN mdn_any_function *mdn_wrapped[MDN_WRAPPED_COUNT];

/* Before glibc 2.33, stat and its kin are inline functions over __xstat and its kin. Each libc
   lets us look up one family only, though a program may call either. */
static inline bool mdn_wrapped_has_stat(void)
{
    return !mdn_libc_is_glibc_before(33);
}

/* Finds them all at once, early: later the loader's lock may be out of reach. */
void mdn_wrapped_find(void);

MDN_FAST mdn_any_function *mdn_wrapped_function(size_t number)
{
    if (mdn_unlikely(!mdn_load(&mdn_wrapped[number])))
        mdn_wrapped_find();
    return mdn_load(&mdn_wrapped[number]);
}

/* The function that ours hides. */
#define MDN_REAL(name) ((__typeof__(&(name)))mdn_wrapped_function(MDN_WRAPPED_##name))

#endif
