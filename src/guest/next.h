/* The functions of libc that Midden stands in front of, and the definitions that ours hide. */
#ifndef MDN_GUEST_NEXT_H
#define MDN_GUEST_NEXT_H

#include "os/base.h"

/* clang-format off */
#define MDN_INTERPOSED(X)                                                                          \
    X(setuid) X(seteuid) X(setreuid) X(setresuid) X(setfsuid)                                      \
    X(setgid) X(setegid) X(setregid) X(setresgid) X(setfsgid) X(setgroups) X(initgroups)           \
    X(capset) X(unshare) X(setns) X(chroot) X(pivot_root) X(prctl) X(syscall) X(clone) X(_Fork)    \
    X(mmap) X(munmap) X(mprotect) X(pkey_mprotect) X(madvise) X(mlock) X(mlock2)                \
    X(sigaltstack) X(execv) X(execvp) X(execve) X(execvpe) X(fexecve) X(execveat)                  \
    X(sigaction) X(signal) X(__sysv_signal) X(__libc_start_main) X(pthread_cancel)
/* clang-format on */

#define MDN_INTERPOSED_NAME(name) MDN_NEXT_##name,
enum mdn_interposed { MDN_INTERPOSED(MDN_INTERPOSED_NAME) MDN_NEXT_COUNT };

/* The rest are for the tools, and are looked up at first use. That is safe in a library that comes
   before libc, whose search ends there and so meets nothing that can be unloaded. */
enum { MDN_NEXT_COMMON_COUNT = MDN_NEXT_sigaction };

typedef void mdn_next_function(void);

/* A constructor fills this, since later another thread may be changing the loader's list. */
extern MDN_HIDDEN mdn_next_function *mdn_next_functions[MDN_NEXT_COUNT];

/* For a call that comes sooner. Never NULL: where libc has no such function, it fails with
   ENOSYS. */
mdn_next_function *mdn_next_find(enum mdn_interposed which);

#define MDN_NEXT(name) ((__typeof__(&(name)))mdn_next_find(MDN_NEXT_##name))

/* NULL until the constructor has run. For calls that another allocator or a sanitizer makes as it
   starts, when its own wrapper is not ready to be called. */
#define MDN_NEXT_IF_KNOWN(name)                                                                    \
    ((__typeof__(&(name)))mdn_load(&mdn_next_functions[MDN_NEXT_##name]))

/* Makes a system call as libc's `syscall` does, in place of a function that is not known yet. */
long mdn_next_system_call(long number, long a, long b, long c, long d, long e, long f);

#endif
