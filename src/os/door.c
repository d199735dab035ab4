#include "os/door.h"

#include "os/file.h"
#include "os/syscall.h"

static bool connect_to(long socket, const char *path, bool is_abstract)
{
    struct sockaddr_un name;
    socklen_t bytes = mdn_door_name(&name, path, is_abstract);
    long result;
    while ((result = MDN_SYSCALL(connect, socket, &name, bytes)) == -EINTR)
        continue;
    return result == 0;
}

/* The descriptor comes with one byte of data. -1 if the command refuses. */
static int receive_file(long socket)
{
    char byte;
    int file = -1;
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof file)] = {0};
    struct msghdr message = {.msg_iov = &(struct iovec){&byte, 1},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof control};
    long got;
    while ((got = MDN_SYSCALL(recvmsg, socket, &message, 0)) == -EINTR)
        continue;
    if (got == 1 && message.msg_controllen >= CMSG_LEN(sizeof file))
        memcpy(&file, control + CMSG_LEN(0), sizeof file);
    return file;
}

bool mdn_door_map(const char *address, void *place, size_t bytes)
{
    const char *colon = strchr(address, ':');
    uint64_t password = mdn_leading_number(address, 16, 0);
    long socket = colon ? MDN_SYSCALL(socket, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0) : -1;
    if (socket < 0)
        return false;
    int file = -1;
    if ((connect_to(socket, colon + 1, true) || connect_to(socket, colon + 1, false)) &&
        MDN_SYSCALL(sendto, socket, &password, sizeof password, MSG_NOSIGNAL) > 0)
        file = receive_file(socket);
    MDN_SYSCALL(close, socket);
    if (file < 0)
        return false;
    long mapped = MDN_SYSCALL(mmap_file, place, bytes, MDN_WRITABLE, MAP_SHARED | MAP_FIXED, file);
    MDN_SYSCALL(close, file);
    return mapped >= 0;
}
