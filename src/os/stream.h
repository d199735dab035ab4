/* One message to the command, and its answer. It goes through the mailbox. A process that could not
   attach that, having started in another IPC namespace, uses a socket. Neither needs a descriptor
   beforehand, so the program may close them all. Async-signal-safe. */
#ifndef MDN_OS_STREAM_H
#define MDN_OS_STREAM_H

#include "os/mailbox.h"

struct mdn_stream {
    long socket; /* negative if the mailbox is used */
    struct mdn_sender sender;
    size_t buffered_bytes;
    char buffer[512];
};

/* The socket's name is used if the mailbox is NULL. False if the command is out of reach. */
bool mdn_stream_open(struct mdn_stream *stream, struct mdn_mailbox *mailbox, const char *name);
void mdn_stream_write(struct mdn_stream *stream, const void *data, size_t bytes);

/* Waits for the one byte of the answer, and closes. -1 if anything failed. */
int mdn_stream_finish(struct mdn_stream *stream);

#endif
