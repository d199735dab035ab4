#include "cli/common/door.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/listener.h"
#include "os/door.h"

struct door {
    struct mdn_listener listener;
    uint64_t password;
    int segment_id;
};

static uint8_t admit(void *data, FILE *message, const struct ucred *caller)
{
    const struct door *door = data;
    uint64_t password;
    return fread(&password, sizeof password, 1, message) == 1 && password == door->password &&
           mdn_os_shared_admit(door->segment_id, caller->uid);
}

void mdn_door_open(int segment_id)
{
    static struct door door = {.listener = {admit, &door}};
    if (geteuid() != 0)
        return;
    door.password = mdn_random();
    door.segment_id = segment_id;
    /* Without a door, a process that needs one says that it is out of reach. */
    if (mdn_listener_open(&door.listener) != 0)
        return;
    char *value = mdn_cli_format("%" PRIx64 ":%s", door.password, door.listener.name);
    setenv(MDN_DOOR_VARIABLE, value, 1);
    free(value);
}
