/* The door: how a program that was started as another user gets at the command's shared memory.

   A segment admits only its creator and one other user. So a command that runs as root listens on a
   socket, and admits the user of whoever sends the password from the environment. That user could
   reach the segment anyway, through the process that asks. cli/common/door.c is the other end. */
#ifndef MDN_OS_DOOR_H
#define MDN_OS_DOOR_H

#include "os/shared.h"

/* Holds "PASSWORD:SOCKET", with the password in hexadecimal. */
#define MDN_DOOR_VARIABLE "MIDDEN_DOOR"

/* As mdn_os_shared_attach, for the command's segment, from a library's constructor. */
int mdn_door_attach(struct mdn_shared *shared, int id);

#endif
