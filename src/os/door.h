/* The door: how a program that cannot attach the command's shared memory gets in all the same. It
   may have started as another user, or in another IPC namespace.

   The command listens on a Unix socket with an abstract name, which any user in its network
   namespace can reach. A door's address is "PASSWORD:NAME", with the password in hexadecimal, and
   only the program's environment has it. cli/common/door.c is the other end. These are for a
   library's constructor. */
#ifndef MDN_OS_DOOR_H
#define MDN_OS_DOOR_H

#include "os/shared.h"

/* Holds the address of the door that mdn_door_attach uses. */
#define MDN_DOOR_VARIABLE "MIDDEN_DOOR"

/* Maps the file that the door hands out, in place of the pages at `place`. */
bool mdn_door_map(const char *address, void *place, size_t bytes);

/* As mdn_os_shared_attach, but asks to be admitted if the segment is another user's. */
int mdn_door_attach(struct mdn_shared *shared, int id);

#endif
