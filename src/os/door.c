#include "os/door.h"

#include <errno.h>
#include <string.h>

#include "os/file.h"
#include "os/socket.h"

static char **first_environment;

static void note_environment(int argc, char **argv, char **environment)
{
    (void)argc, (void)argv;
    first_environment = environment;
}

/* Before the constructors that attach, which run before libc has set `environ`. */
__attribute__((section(".init_array.00100"),
               used)) static void (*early_constructor)(int argc, char **argv,
                                                       char **environment) = note_environment;

static bool knock(void)
{
    static const char prefix[] = MDN_DOOR_VARIABLE "=";
    char **entry = first_environment;
    while (entry && *entry && strncmp(*entry, prefix, sizeof prefix - 1) != 0)
        entry++;
    const char *colon = entry && *entry ? strchr(*entry, ':') : NULL;
    long socket = colon ? mdn_socket_connect(colon + 1) : -1;
    if (socket < 0)
        return false;
    uint64_t password = mdn_leading_number(*entry + sizeof prefix - 1, 16, 0);
    mdn_socket_send(socket, &password, sizeof password);
    return mdn_socket_finish(socket) == true;
}

int mdn_door_attach(struct mdn_shared *shared, int id)
{
    /* A third user may be admitted between the knock and the attempt. */
    enum { MOST_KNOCKS = 100 };
    int error = mdn_os_shared_attach(shared, id);
    for (int knocks = 0; error == EACCES && knocks < MOST_KNOCKS && knock(); knocks++)
        error = mdn_os_shared_attach(shared, id);
    if (!error && mdn_os_shared_status(shared).creating_user == 0)
        mdn_os_shared_always_admit_root();
    return error;
}
