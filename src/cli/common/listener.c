#include "cli/common/listener.h"

#include <errno.h>
#include <inttypes.h>
#include <stddef.h>
#include <string.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/un.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/memory.h"
#include "cli/common/thread.h"

enum { PATIENCE_SECONDS = 30, LEAST_DESCRIPTORS = 16 };

uint64_t mdn_random(void)
{
    uint64_t number;
    if (getrandom(&number, sizeof number, 0) != sizeof number)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot get random numbers: %s", strerror(errno));
    return number;
}

static void converse(const struct mdn_listener *listener, int connection)
{
    struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    struct ucred caller = {.uid = (uid_t)-1};
    setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &caller, &(socklen_t){sizeof caller});
    FILE *message = mdn_needed(fdopen(connection, "r"));
    uint8_t answer = listener->answer(listener->data, message, &caller);
    send(connection, &answer, sizeof answer, MSG_NOSIGNAL);
    fclose(message);
}

/* Once the socket is shut down, accept gives those that were waiting and then fails with EINVAL.
   Other failures are for want of descriptors or memory, and to exit would kill the program. */
static void *serve(void *data)
{
    enum { NAP_US = 10000 };
    const struct mdn_listener *listener = data;
    for (;;) {
        int connection = accept4(listener->socket, NULL, NULL, SOCK_CLOEXEC);
        if (connection >= 0)
            converse(listener, connection);
        else if (errno == EINVAL)
            return NULL;
        else
            usleep(NAP_US);
    }
}

int mdn_listener_open(struct mdn_listener *listener)
{
    /* With so few, the socket would take descriptors that are needed to read symbols. */
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur < LEAST_DESCRIPTORS)
        return EMFILE;
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    char *name = address.sun_path + 1;
    snprintf(name, sizeof listener->name, "midden-%016" PRIx64, mdn_random());
    size_t address_bytes = offsetof(struct sockaddr_un, sun_path) + 1 + strlen(name);
    if ((listener->socket = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)) < 0 ||
        bind(listener->socket, (struct sockaddr *)&address, (socklen_t)address_bytes) != 0 ||
        listen(listener->socket, SOMAXCONN) != 0)
        return errno;
    memcpy(listener->name, name, sizeof listener->name);
    listener->thread = mdn_start_thread(serve, listener);
    return 0;
}

void mdn_listener_close(struct mdn_listener *listener)
{
    if (!*listener->name)
        return;
    shutdown(listener->socket, SHUT_RDWR);
    pthread_join(listener->thread, NULL);
    close(listener->socket);
}
