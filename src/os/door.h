/* The door: a Unix socket at which the command hands out its mailbox as a descriptor. It is for a
   program that cannot attach the System V segment, because it started as another user or in another
   IPC namespace.

   The command listens under two names. The abstract one is reachable from its network namespace,
   whatever the root folder. The one in TMPDIR is reachable from any namespace that sees that
   folder. A door's address is "PASSWORD:PATH": the password is in hexadecimal and is only in the
   program's environment, and the last part of PATH is also the abstract name. cli/channel/door.c is
   the other end. */
#ifndef MDN_OS_DOOR_H
#define MDN_OS_DOOR_H

#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "os/base.h"

/* Fills in one of the two names, and returns its length. */
static inline socklen_t mdn_door_name(struct sockaddr_un *name, const char *path, bool is_abstract)
{
    const char *slash = strrchr(path, '/'), *text = is_abstract && slash ? slash + 1 : path;
    size_t length = strnlen(text, sizeof name->sun_path - 1);
    *name = (struct sockaddr_un){.sun_family = AF_UNIX};
    memcpy(name->sun_path + is_abstract, text, length);
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + length);
}

/* Maps the file that the door hands out, in place of the pages at `place`. */
bool mdn_door_map(const char *address, void *place, size_t bytes);

#endif
