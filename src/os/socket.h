/* Talking to the command over a Unix socket with an abstract name, which any user in its network
   namespace can reach. Async-signal-safe. */
#ifndef MDN_OS_SOCKET_H
#define MDN_OS_SOCKET_H

#include "os/base.h"

/* A descriptor, or -1. The name may be empty. */
long mdn_socket_connect(const char *name);

bool mdn_socket_send(long socket, const void *data, size_t bytes);

/* Waits for the one byte of the answer, and closes the socket. -1 if there is none. */
int mdn_socket_finish(long socket);

#endif
