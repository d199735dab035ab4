/* The calls that make a file descriptor. paths.c has those that open a path. */
#include "check/calls.h"
#include "check/descriptors.h"

MDN_FAST int opened_pair(int result, const int *files)
{
    for (size_t i = 0; i < 2 && result == 0; i++)
        opened(files[i]);
    return result;
}

/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define WRAP_PAIR(name, parameters, arguments)                                                     \
    int name parameters                                                                            \
    {                                                                                              \
        writes(files, 2 * sizeof *files);                                                          \
        return opened_pair(MDN_REAL(name) arguments, files);                                       \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

/* clang-format off */
WRAP_PAIR(pipe, (int files[2]), (files))
WRAP_PAIR(pipe2, (int files[2], int flags), (files, flags))
WRAP_PAIR(socketpair, (int domain, int type, int protocol, int files[2]),
          (domain, type, protocol, files))

WRAP_OPEN(socket, (int domain, int type, int protocol), (domain, type, protocol), (void)0)
WRAP_OPEN(accept, (int file, __SOCKADDR_ARG peer, socklen_t *bytes), (file, peer, bytes), (void)0)
WRAP_OPEN(accept4, (int file, __SOCKADDR_ARG peer, socklen_t *bytes, int flags),
          (file, peer, bytes, flags), (void)0)
WRAP_OPEN(dup, (int file), (file), (void)0)
WRAP_OPEN(dup2, (int file, int copy), (file, copy), (void)0)
WRAP_OPEN(dup3, (int file, int copy, int flags), (file, copy, flags), (void)0)
WRAP_OPEN(epoll_create1, (int flags), (flags), (void)0)
WRAP_OPEN(eventfd, (unsigned count, int flags), (count, flags), (void)0)
WRAP_OPEN(timerfd_create, (int clock, int flags), (clock, flags), (void)0)
WRAP_OPEN(memfd_create, (const char *name, unsigned flags), (name, flags), reads_text(name, SIZE_MAX))
WRAP_OPEN(mkstemp, (char *pattern), (pattern), reads_text(pattern, SIZE_MAX))
WRAP_OPEN(mkstemp64, (char *pattern), (pattern), reads_text(pattern, SIZE_MAX))
/* clang-format on */
