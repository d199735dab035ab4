#include "os/socket.h"

#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "os/syscall.h"

/* A program that has run out of descriptors is just the kind that has something to report. */
static long open_socket(void)
{
    long socket = MDN_SYSCALL(socket, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    struct rlimit limit = {0};
    if (socket != -EMFILE || MDN_SYSCALL(prlimit64, 0, RLIMIT_NOFILE, NULL, &limit) != 0)
        return socket;
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    MDN_SYSCALL(prlimit64, 0, RLIMIT_NOFILE, &raised, NULL);
    socket = MDN_SYSCALL(socket, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    MDN_SYSCALL(prlimit64, 0, RLIMIT_NOFILE, &limit, NULL);
    return socket;
}

long mdn_socket_connect(const char *name)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = strnlen(name, sizeof address.sun_path - 1);
    memcpy(address.sun_path + 1, name, length);
    long socket = length ? open_socket() : -1, result;
    if (socket < 0)
        return -1;
    do
        result = MDN_SYSCALL(connect, socket, &address,
                             offsetof(struct sockaddr_un, sun_path) + 1 + length);
    while (result == -EINTR);
    /* A filter may allow connecting and refuse sending. */
    if (result == 0 && MDN_SYSCALL(sendto, socket, &result, 0, MSG_NOSIGNAL) == 0)
        return socket;
    MDN_SYSCALL(close, socket);
    return -1;
}

bool mdn_socket_send(long socket, const void *data, size_t bytes)
{
    for (size_t done = 0; done < bytes;) {
        long sent =
            MDN_SYSCALL(sendto, socket, (const char *)data + done, bytes - done, MSG_NOSIGNAL);
        if (sent < 0 && sent != -EINTR)
            return false;
        done += sent > 0 ? (size_t)sent : 0;
    }
    return true;
}

int mdn_socket_finish(long socket)
{
    unsigned char answer = 0;
    long got;
    while ((got = MDN_SYSCALL(read, socket, &answer, 1)) == -EINTR)
        continue;
    MDN_SYSCALL(close, socket);
    return got == 1 ? answer : -1;
}
