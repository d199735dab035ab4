#include "cli/common/door.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/memory.h"
#include "cli/common/thread.h"
#include "os/door.h"
#include "os/host.h"

struct door {
    int file, segment_id; /* one of them is -1 */
    int socket;
    uint64_t password;
};

uint64_t mdn_random(void)
{
    uint64_t number;
    if (getrandom(&number, sizeof number, 0) != sizeof number)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot get random numbers: %s", strerror(errno));
    return number;
}

static bool knows_password(const struct door *door, int connection)
{
    struct timeval patience = {.tv_sec = 30};
    uint64_t password = 0;
    ssize_t got;
    setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    do /* with a timeout, stopping and continuing the command interrupts it */
        got = recv(connection, &password, sizeof password, MSG_WAITALL);
    while (got < 0 && errno == EINTR);
    return got == sizeof password && password == door->password;
}

static bool admit(int segment_id, int connection)
{
    struct ucred caller;
    socklen_t bytes = sizeof caller;
    return getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &caller, &bytes) == 0 &&
           mdn_os_shared_admit(segment_id, caller.uid);
}

static void answer(int connection, int file)
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof file)] = {0};
    struct cmsghdr header = {CMSG_LEN(sizeof file), SOL_SOCKET, SCM_RIGHTS};
    memcpy(control, &header, sizeof header);
    memcpy(control + CMSG_LEN(0), &file, sizeof file);
    struct msghdr message = {.msg_iov = &(struct iovec){&(char){0}, 1},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = file < 0 ? 0 : sizeof control};
    sendmsg(connection, &message, MSG_NOSIGNAL);
}

/* accept fails for want of descriptors or memory, and to exit would kill the program. */
static void *serve(void *data)
{
    enum { NAP_US = 10000 };
    const struct door *door = data;
    for (;;) {
        int connection = accept4(door->socket, NULL, NULL, SOCK_CLOEXEC);
        if (connection < 0) {
            usleep(NAP_US);
            continue;
        }
        if (knows_password(door, connection) &&
            (door->file >= 0 || admit(door->segment_id, connection)))
            answer(connection, door->file);
        close(connection);
    }
    return NULL;
}

static char *open_door(int file, int segment_id)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    char *name = address.sun_path + 1;
    snprintf(name, sizeof address.sun_path - 1, "midden-%016" PRIx64, mdn_random());
    size_t address_bytes = offsetof(struct sockaddr_un, sun_path) + 1 + strlen(name);
    bool is_allowed = mdn_host_allows(MDN_CALL_socket) && mdn_host_allows(MDN_CALL_connect);
    int listener = is_allowed ? socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0) : -1;
    if (listener < 0 ||
        bind(listener, (struct sockaddr *)&address, (socklen_t)address_bytes) != 0 ||
        listen(listener, SOMAXCONN) != 0) {
        close(listener);
        return mdn_zeroed(1, 1);
    }
    struct door *door = mdn_zeroed(1, sizeof *door); /* its thread's */
    *door = (struct door){file, segment_id, listener, mdn_random()};
    char *door_address = mdn_cli_format("%" PRIx64 ":%s", door->password, name);
    mdn_start_thread(serve, door);
    return door_address;
}

char *mdn_door_open_for_file(int file)
{
    return open_door(file, -1);
}

char *mdn_door_open_for_segment(int id)
{
    return open_door(-1, id);
}
