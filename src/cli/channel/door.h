/* The command's end of os/door.h. */
#ifndef MDN_CLI_CHANNEL_DOOR_H
#define MDN_CLI_CHANNEL_DOOR_H

#include <poll.h>
#include <stdint.h>
#include <sys/types.h>

struct mdn_door {
    int file;
    uint64_t password;
    char *path;
    struct pollfd listeners[2]; /* at the path, and at the abstract name; -1 if that failed */
    pid_t janitor;
};

/* Makes a door that hands out a descriptor, and gives its address, from malloc. That is empty if
   there can be no door, and a process that needs one then says that it is out of reach. */
char *mdn_door_open(struct mdn_door *door, int file);

/* Starts a thread that answers until this process ends. */
void mdn_door_serve(struct mdn_door *door);

/* Starts a process that removes the socket's file if this one is killed. Call it before starting
   any thread. */
void mdn_door_start_janitor(struct mdn_door *door);

/* Removes the socket's file, and ends the janitor. */
void mdn_door_remove(struct mdn_door *door);

/* Closes the descriptors, in a process that has left the door to its child. */
void mdn_door_abandon(struct mdn_door *door);

/* For names and passwords. Exits on failure. */
uint64_t mdn_random(void);

#endif
