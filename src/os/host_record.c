#include "os/host_record.h"

/* Until host.c finds the one that is shared. */
static struct mdn_host own_host = {.bytes = sizeof own_host};
struct mdn_host *mdn_host = &own_host;
