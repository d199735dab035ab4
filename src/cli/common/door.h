/* The command's end of os/door.h: a thread that answers until the command ends. */
#ifndef MDN_CLI_COMMON_DOOR_H
#define MDN_CLI_COMMON_DOOR_H

#include <stdint.h>

/* Each gives the door's address, from malloc. It is empty if there can be no door, and a process
   that needs one then says that it is out of reach. */

/* Hands out a descriptor. */
char *mdn_door_open_for_file(int file);

/* Admits the caller's user to a System V segment. */
char *mdn_door_open_for_segment(int id);

/* For names and passwords. Exits on failure. */
uint64_t mdn_random(void);

#endif
