/* The command's end of os/door.h. */
#ifndef MDN_CLI_COMMON_DOOR_H
#define MDN_CLI_COMMON_DOOR_H

/* Admits the program's other users to this segment until the command ends. It tells the program how
   to ask, through the environment. Does nothing unless the command runs as root. */
void mdn_door_open(int segment_id);

#endif
