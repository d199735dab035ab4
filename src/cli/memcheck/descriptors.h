/* A process's open descriptors, read from /proc while it waits for a reply. */
#ifndef MDN_CLI_MEMCHECK_DESCRIPTORS_H
#define MDN_CLI_MEMCHECK_DESCRIPTORS_H

#include <sys/types.h>

#include "cli/common/memory.h"

struct mdn_descriptor {
    int number;
    const char *target; /* interned: a path, or such as "pipe:[4711]" */
    const char *family; /* of a socket, as "AF_UNIX"; NULL for anything else */
};

/* The highest first. */
struct mdn_descriptors {
    struct mdn_descriptor *at;
    size_t count;
};

/* Empty if they cannot be read. */
struct mdn_descriptors mdn_descriptors_of(pid_t pid);

#endif
