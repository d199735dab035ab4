#include "cli/channel/door.h"

#include <errno.h>
#include <inttypes.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/memory.h"
#include "cli/common/output.h"
#include "cli/common/thread.h"
#include "os/door.h"
#include "os/host.h"

enum { AT_PATH, AT_ABSTRACT_NAME };

uint64_t mdn_random(void)
{
    uint64_t number;
    if (getrandom(&number, sizeof number, 0) != sizeof number)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot get random numbers: %s", strerror(errno));
    return number;
}

static bool knows_password(const struct mdn_door *door, int connection)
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

static void answer(int connection, int file)
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof file)] = {0};
    struct cmsghdr header = {CMSG_LEN(sizeof file), SOL_SOCKET, SCM_RIGHTS};
    memcpy(control, &header, sizeof header);
    memcpy(control + CMSG_LEN(0), &file, sizeof file);
    struct msghdr message = {.msg_iov = &(struct iovec){&(char){0}, 1},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof control};
    sendmsg(connection, &message, MSG_NOSIGNAL);
}

/* accept fails for want of descriptors or memory, and to exit would kill the program. */
static void *serve(void *data)
{
    enum { NAP_US = 10000 };
    struct mdn_door *door = data;
    for (;;) {
        poll(door->listeners, MDN_COUNT(door->listeners), -1);
        int listener =
            door->listeners[door->listeners[AT_PATH].revents ? AT_PATH : AT_ABSTRACT_NAME].fd;
        int connection = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
        if (connection < 0) {
            usleep(NAP_US);
            continue;
        }
        if (knows_password(door, connection))
            answer(connection, door->file);
        close(connection);
    }
    return NULL;
}

static struct pollfd listen_at(const char *path, bool is_abstract)
{
    struct sockaddr_un name;
    socklen_t bytes = mdn_door_name(&name, path, is_abstract);
    int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    mode_t mask = umask(0); /* any user may connect; the password decides */
    if (bind(listener, (struct sockaddr *)&name, bytes) != 0 || listen(listener, SOMAXCONN) != 0) {
        close(listener);
        listener = -1;
    }
    umask(mask);
    return (struct pollfd){listener, POLLIN, 0};
}

/* The program may change folder, and a socket's path is short. */
static char *choose_path(void)
{
    enum { MOST_FOLDER_BYTES = 80 };
    char *folder = realpath(mdn_scratch_folder(), NULL);
    char *path = mdn_cli_format("%s/.midden-%016" PRIx64,
                                folder && strlen(folder) <= MOST_FOLDER_BYTES ? folder : "/tmp",
                                mdn_random());
    free(folder);
    return path;
}

static bool is_open(const struct mdn_door *door)
{
    return door->listeners[AT_PATH].fd >= 0 || door->listeners[AT_ABSTRACT_NAME].fd >= 0;
}

char *mdn_door_open(struct mdn_door *door, int file)
{
    *door = (struct mdn_door){file, mdn_random(), choose_path(), {{.fd = -1}, {.fd = -1}}, 0};
    if (file >= 0 && mdn_host_allows(MDN_CALL_socket) && mdn_host_allows(MDN_CALL_connect)) {
        door->listeners[AT_PATH] = listen_at(door->path, false);
        door->listeners[AT_ABSTRACT_NAME] = listen_at(door->path, true);
    }
    return is_open(door) ? mdn_cli_format("%" PRIx64 ":%s", door->password, door->path)
                         : mdn_zeroed(1, 1);
}

void mdn_door_serve(struct mdn_door *door)
{
    if (is_open(door))
        mdn_start_thread(serve, door);
}

static pid_t janitors_parent;

/* In a session of its own, so that it survives a kill of the command's whole group. */
static int remove_when_orphaned(void *path)
{
    sigset_t all;
    sigfillset(&all);
    setsid();
    prctl(PR_SET_NAME, "midden-janitor");
    prctl(PR_SET_PDEATHSIG, SIGHUP);
    while (getppid() == janitors_parent)
        sigwaitinfo(&all, NULL);
    return unlink(path);
}

/* The janitor has no exit signal, so a wait for any child does not count it: see clone(2). */
void mdn_door_start_janitor(struct mdn_door *door)
{
    static _Alignas(16) char stack[64 * MDN_KIB];
    if (door->listeners[AT_PATH].fd < 0)
        return;
    sigset_t all, before;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &before);
    janitors_parent = getpid();
    door->janitor = clone(remove_when_orphaned, stack + sizeof stack, 0, door->path);
    sigprocmask(SIG_SETMASK, &before, NULL);
}

void mdn_door_remove(struct mdn_door *door)
{
    unlink(door->path);
    if (door->janitor > 0 && kill(door->janitor, SIGKILL) == 0)
        waitpid(door->janitor, NULL, __WALL);
    door->janitor = 0;
}

void mdn_door_abandon(struct mdn_door *door)
{
    close(door->file);
    close(door->listeners[AT_PATH].fd);
    close(door->listeners[AT_ABSTRACT_NAME].fd);
}
