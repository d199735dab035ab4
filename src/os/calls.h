/* Every system call that Midden's libraries make, or have libc make for them.

   A seccomp filter may kill on a call, so it cannot simply be tried. Each row is instead judged
   ahead of use, by its tier or by running the filter on it: see host.h. A row has a name, the call,
   its tier, and the arguments that are the same each time; those left out are judged as 0. A call
   has several rows where filters commonly tell its arguments apart. docs/footprint.md lists the
   calls by library. */
#ifndef MDN_OS_CALLS_H
#define MDN_OS_CALLS_H

#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <time.h>

#include "os/base.h"

enum mdn_call_tier {
    MDN_VITAL,  /* always made, since glibc's malloc could not go on without it either */
    MDN_BASIC,  /* the loader or libgc makes it, so even a filter that we cannot see allows it */
    MDN_COMMON, /* Docker's default filter and systemd's @system-service both allow it */
    MDN_RARE,   /* made only with no filter, or with one that is known to allow it */
};

/* What older headers lack. The numbers from 424 up are the same on every CPU. */
#ifndef SYS_clone3
#define SYS_clone3 435
#endif
#ifndef SYS_close_range
#define SYS_close_range 436
#endif
#ifndef MADV_POPULATE_READ
#define MADV_POPULATE_READ 22
#endif
#ifndef MREMAP_DONTUNMAP
#define MREMAP_DONTUNMAP 4
#endif
#define MDN_PAGEMAP_SCAN ((int32_t)0xc0606610)
#define MDN_UFFDIO_API ((int32_t)0xc018aa3f)
#define MDN_UFFDIO_REGISTER ((int32_t)0xc020aa00)
#define MDN_UFFDIO_WRITEPROTECT ((int32_t)0xc018aa06)

enum {
    MDN_VARIES = 0x7ff0, /* stands for an address, a length or an id */
    MDN_WRITABLE = PROT_READ | PROT_WRITE,
    MDN_ANONYMOUS = MAP_PRIVATE | MAP_ANONYMOUS,
    MDN_FUTEX_WAIT = 0,
    MDN_FUTEX_WAKE = 1,
    MDN_FUTEX_WAIT_PRIVATE = 128,
    MDN_FUTEX_WAKE_PRIVATE = 129,
    MDN_MEMBARRIER = 1 << 3,
    MDN_MEMBARRIER_REGISTER = 1 << 4,
    MDN_CLOSE_RANGE_UNSHARE = 1 << 1,
    MDN_USERFAULTFD_FLAGS = O_CLOEXEC | 1, /* UFFD_USER_MODE_ONLY, which needs no privilege */
    /* As pthread_create has them: filters allow threads by exactly these flags. */
    MDN_CLONE_THREAD = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD |
                       CLONE_SYSVSEM | CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID,
};

/* clang-format off */
#define MDN_CALLS_WITH(X, V)                                                                       \
    /* Memory. */                                                                                  \
    X(mmap,               mmap,               VITAL,  V, V, MDN_WRITABLE, MDN_ANONYMOUS, -1)       \
    X(mmap_unreserved,    mmap,               COMMON, V, V, MDN_WRITABLE,                          \
                                              MDN_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE, \
                                              -1)                                                  \
    X(munmap,             munmap,             BASIC,  V, V)                                        \
    X(mprotect,           mprotect,           BASIC,  V, V, MDN_WRITABLE)                          \
    X(mprotect_read_only, mprotect,           BASIC,  V, V, PROT_READ)                             \
    X(mprotect_exec,      mprotect,           BASIC,  V, V, MDN_WRITABLE | PROT_EXEC)              \
    X(mremap,             mremap,             COMMON, V, V, V, MREMAP_MAYMOVE)                     \
    X(mremap_pages,       mremap,             COMMON, V, V, V,                                     \
                                              MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP, V) \
    X(madvise,            madvise,            COMMON, V, V, V)                                     \
    X(madvise_dontneed,   madvise,            COMMON, V, V, MADV_DONTNEED)                         \
    X(madvise_huge,       madvise,            COMMON, V, V, MADV_HUGEPAGE)                         \
    X(madvise_small,      madvise,            COMMON, V, V, MADV_NOHUGEPAGE)                       \
    X(madvise_wipe,       madvise,            COMMON, V, V, MADV_WIPEONFORK)                       \
    X(mincore,            mincore,            RARE,   V, V, V)                                     \
    X(getrusage,          getrusage,          COMMON, RUSAGE_SELF, V)                              \
    /* Probing memory. */                                                                          \
    X(madvise_populate,   madvise,            COMMON, V, V, MADV_POPULATE_READ)                    \
    X(msync,              msync,              COMMON, V, V, MS_ASYNC)                              \
    X(futex_probe,        futex,              BASIC,  V, MDN_FUTEX_WAIT_PRIVATE, V, V)             \
    X(sigprocmask_probe,  rt_sigprocmask,     BASIC,  V, V, 0, 8)                                  \
    X(process_vm_readv,   process_vm_readv,   COMMON, V, V, 1, V, 1)                               \
    X(pipe2,              pipe2,              COMMON, V, O_CLOEXEC | O_NONBLOCK)                   \
    /* Waiting, time and limits. */                                                                \
    X(futex,              futex,              VITAL,  V, MDN_FUTEX_WAKE_PRIVATE, V)                \
    X(sched_yield,        sched_yield,        COMMON, 0)                                           \
    X(clock_gettime,      clock_gettime,      COMMON, CLOCK_MONOTONIC, V)                          \
    X(clock_realtime,     clock_gettime,      COMMON, CLOCK_REALTIME, V)                           \
    X(clock_gettime_cpu,  clock_gettime,      COMMON, CLOCK_THREAD_CPUTIME_ID, V)                  \
    X(prlimit64,          prlimit64,          COMMON, 0, V, 0, V)                                  \
    X(sched_getaffinity,  sched_getaffinity,  COMMON, 0, V, V)                                     \
    X(membarrier,         membarrier,         COMMON, MDN_MEMBARRIER)                              \
    X(membarrier_setup,   membarrier,         COMMON, MDN_MEMBARRIER_REGISTER)                     \
    /* Threads and signals. */                                                                     \
    X(getpid,             getpid,             BASIC,  0)                                           \
    X(gettid,             gettid,             BASIC,  0)                                           \
    X(tgkill,             tgkill,             VITAL,  V, V, V)                                     \
    X(rt_tgsigqueueinfo,  rt_tgsigqueueinfo,  COMMON, V, V, V, V)                                  \
    X(rt_sigaction,       rt_sigaction,       BASIC,  V, V, V, 8)                                  \
    X(rt_sigprocmask,     rt_sigprocmask,     BASIC,  SIG_SETMASK, V, V, 8)                        \
    X(rt_sigreturn,       rt_sigreturn,       BASIC,  0)                                           \
    X(rt_sigpending,      rt_sigpending,      COMMON, V, 8)                                        \
    X(rt_sigtimedwait,    rt_sigtimedwait,    COMMON, V, V, V, 8)                                  \
    X(restart_syscall,    restart_syscall,    COMMON, 0)                                           \
    X(sigaltstack,        sigaltstack,        COMMON, V, V)                                        \
    X(exit_group,         exit_group,         VITAL,  0)                                           \
    X(kill,               kill,               COMMON, V, V)                                        \
    /* Helper threads. libc makes the last three. */                                               \
    X(clone,              clone,              COMMON, MDN_CLONE_THREAD, V, V, V, V)                \
    X(exit,               exit,               VITAL,  0)                                           \
    X(prctl,              prctl,              COMMON, PR_SET_NAME, V)                              \
    X(sched_getscheduler, sched_getscheduler, COMMON, 0)                                           \
    X(capget,             capget,             COMMON, V, V)                                        \
    X(close_range,        close_range,        RARE,   0, -1, MDN_CLOSE_RANGE_UNSHARE)              \
    X(clone3,             clone3,             COMMON, V, V)                                        \
    X(rseq,               rseq,               COMMON, V, V, 0, V)                                  \
    X(set_robust_list,    set_robust_list,    COMMON, V, V)                                        \
    /* Files. */                                                                                   \
    X(openat,             openat,             BASIC,  AT_FDCWD, V, O_RDONLY | O_CLOEXEC)           \
    X(read,               read,               BASIC,  V, V, V)                                     \
    X(pread64,            pread64,            COMMON, V, V, V, V)                                  \
    X(lseek,              lseek,              COMMON, V, 0, V)                                     \
    X(write,              write,              BASIC,  2, V, V)                                     \
    X(write_pipe,         write,              COMMON, V, V, V)                                     \
    X(ppoll,              ppoll,              COMMON, V, 1, V)                                     \
    X(ppoll_stand_in,     ppoll,              COMMON, V, V, V)                                     \
    X(close,              close,              BASIC,  V)                                           \
    X(fcntl,              fcntl,              COMMON, 2, F_DUPFD_CLOEXEC, V)                       \
    X(fcntl_flags,        fcntl,              COMMON, V, F_GETFD)                                  \
    X(fstat,              fstat,              COMMON, V, V)                                        \
    X(newfstatat,         newfstatat,         COMMON, AT_FDCWD, V, V)                              \
    X(readlinkat,         readlinkat,         COMMON, AT_FDCWD, V, V, V)                           \
    X(pagemap_scan,       ioctl,              COMMON, V, MDN_PAGEMAP_SCAN, V)                      \
    X(getdents64,         getdents64,         COMMON, V, V, V)                                     \
    /* Tracking written pages. */                                                                  \
    X(userfaultfd,        userfaultfd,        RARE,   MDN_USERFAULTFD_FLAGS)                       \
    X(userfault_api,      ioctl,              COMMON, V, MDN_UFFDIO_API, V)                        \
    X(userfault_register, ioctl,              COMMON, V, MDN_UFFDIO_REGISTER, V)                   \
    X(userfault_protect,  ioctl,              COMMON, V, MDN_UFFDIO_WRITEPROTECT, V)               \
    X(fcntl_status,       fcntl,              COMMON, V, F_GETFL)                                  \
    /* libgc's log, which the program asks for. */                                                 \
    X(openat_log,         openat,             VITAL,  AT_FDCWD, V, V, 0644)                        \
    X(write_log,          write,              VITAL,  V, V, V)                                     \
    /* The tools' ways of reaching the command. */                                                 \
    X(socket,             socket,             COMMON, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC)         \
    X(connect,            connect,            COMMON, V, V, V)                                     \
    X(sendto,             sendto,             COMMON, V, V, V, MSG_NOSIGNAL)                       \
    X(shmget,             shmget,             COMMON, 0, V, V)                                     \
    X(shmat,              shmat,              COMMON, V)                                           \
    X(shmctl,             shmctl,             COMMON, V, V, V)                                     \
    X(shmdt,              shmdt,              COMMON, V)                                           \
    X(futex_shared_wait,  futex,              COMMON, V, MDN_FUTEX_WAIT, V, V)                     \
    X(futex_shared_wake,  futex,              COMMON, V, MDN_FUTEX_WAKE, V)                        \
    X(getppid,            getppid,            COMMON, 0)                                           \
    X(recvmsg,            recvmsg,            COMMON, V, V)                                        \
    X(mmap_file,          mmap,               COMMON, V, V, MDN_WRITABLE,                          \
                                              MAP_SHARED | MAP_FIXED, V)                           \
    /* Starting the command, for a program from `midden cc` that has a finding. */                 \
    X(socketpair,         socketpair,         COMMON, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, V)   \
    X(vfork,              clone,              COMMON, CLONE_VM | CLONE_VFORK | SIGCHLD)            \
    X(dup3,               dup3,               COMMON, V, 0, 0)                                     \
    X(fcntl_inherit,      fcntl,              COMMON, 0, F_SETFD, 0)                               \
    X(wait4,              wait4,              COMMON, V)                                           \
    /* Leaving a program that has a sanitizer. */                                                  \
    X(execve,             execve,             BASIC,  V, V, V)                                     \
    /* Listing musl's threads without /proc. */                                                    \
    X(prctl_tid_address,  prctl,              COMMON, PR_GET_TID_ADDRESS, V)
/* clang-format on */

#define MDN_CALLS(X) MDN_CALLS_WITH(X, MDN_VARIES)

#define MDN_CALL_NAME(name, call, tier, ...) MDN_CALL_##name,
enum mdn_call { MDN_CALLS(MDN_CALL_NAME) MDN_CALL_COUNT };

struct mdn_call_row {
    uint16_t number;
    uint8_t tier;
    int32_t arguments[6];
};

extern MDN_HIDDEN const struct mdn_call_row mdn_call_rows[MDN_CALL_COUNT];

#endif
