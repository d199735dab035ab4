/* What /proc says of a process. */
#ifndef MDN_CLI_LAUNCH_STATUS_H
#define MDN_CLI_LAUNCH_STATUS_H

#include <stdbool.h>
#include <sys/types.h>

/* Copies the value of a line such as "PPid" in its `status`. False if there is none. */
bool mdn_status_field(pid_t pid, const char *name, char *value, size_t room_bytes);

#endif
