/* The command's end of profile/inquiry.h. Each function says why it cannot go on, and exits. */
#ifndef MDN_CLI_CHANNEL_INQUIRER_H
#define MDN_CLI_CHANNEL_INQUIRER_H

#include <sys/types.h>

#include "os/shared.h"

/* Reads an operand. */
pid_t mdn_inquirer_parse_process(const char *text);

/* Gives the graph's segment. */
struct mdn_shared mdn_inquirer_take_snapshot(pid_t pid);

/* Starts sampling with this mean distance, or for 0 stops it. Says whether it was on before. */
bool mdn_inquirer_set_sampling(pid_t pid, uint64_t sample_bytes);

/* For an errno value that a process gave in place of a graph. */
_Noreturn void mdn_inquirer_fail_snapshot(pid_t pid, int error);

#endif
