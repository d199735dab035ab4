#include "os/door.h"

#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "os/file.h"
#include "os/syscall.h"

static bool connect_to(long socket, const char *name)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = strnlen(name, sizeof address.sun_path - 1);
    memcpy(address.sun_path + 1, name, length);
    long result;
    do
        result = MDN_SYSCALL(connect, socket, &address,
                             offsetof(struct sockaddr_un, sun_path) + 1 + length);
    while (result == -EINTR);
    return result == 0;
}

/* The answer is one byte, and perhaps a descriptor. A refusal is none. */
static bool await_answer(long socket, int *file)
{
    char byte;
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof *file)] = {0};
    struct msghdr message = {.msg_iov = &(struct iovec){&byte, 1},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof control};
    long got;
    while ((got = MDN_SYSCALL(recvmsg, socket, &message, 0)) == -EINTR)
        continue;
    if (got == 1 && message.msg_controllen >= CMSG_LEN(sizeof *file))
        memcpy(file, control + CMSG_LEN(0), sizeof *file);
    return got == 1;
}

static bool knock(const char *address, int *file)
{
    const char *colon = strchr(address, ':');
    uint64_t password = mdn_leading_number(address, 16, 0);
    long socket = colon ? MDN_SYSCALL(socket, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0) : -1;
    if (socket < 0)
        return false;
    bool is_answered = connect_to(socket, colon + 1) &&
                       MDN_SYSCALL(sendto, socket, &password, sizeof password, MSG_NOSIGNAL) > 0 &&
                       await_answer(socket, file);
    MDN_SYSCALL(close, socket);
    return is_answered;
}

bool mdn_door_map(const char *address, void *place, size_t bytes)
{
    int file = -1;
    if (!knock(address, &file) || file < 0)
        return false;
    long mapped = MDN_SYSCALL(mmap_file, place, bytes, MDN_WRITABLE, MAP_SHARED | MAP_FIXED, file);
    MDN_SYSCALL(close, file);
    return mapped >= 0;
}

static const char *door_address = "";

static void note_address(int argc, char **argv, char **environment)
{
    static const char prefix[] = MDN_DOOR_VARIABLE "=";
    (void)argc, (void)argv;
    for (; environment && *environment; environment++)
        if (**environment == *prefix && strncmp(*environment, prefix, sizeof prefix - 1) == 0)
            door_address = *environment + sizeof prefix - 1;
}

/* Before the constructors that attach, which run before libc has set `environ`. */
__attribute__((section(".init_array.00100"),
               used)) static void (*early_constructor)(int argc, char **argv,
                                                       char **environment) = note_address;

int mdn_door_attach(struct mdn_shared *shared, int id)
{
    /* A segment admits one user beside its creator, and a third may knock before we attach. */
    enum { MOST_KNOCKS = 100 };
    int no_file, error = mdn_os_shared_attach(shared, id);
    for (int i = 0; error == EACCES && i < MOST_KNOCKS && knock(door_address, &no_file); i++)
        error = mdn_os_shared_attach(shared, id);
    if (!error && mdn_os_shared_status(shared).creating_user == 0)
        mdn_os_shared_always_admit_root();
    return error;
}
