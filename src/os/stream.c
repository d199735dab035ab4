#include "os/stream.h"

#include <string.h>

#include "os/socket.h"

bool mdn_stream_open(struct mdn_stream *stream, struct mdn_mailbox *mailbox, const char *name)
{
    stream->buffered_bytes = 0;
    stream->socket = mailbox ? -1 : mdn_socket_connect(name);
    stream->sender = mdn_mailbox_new_sender(mailbox);
    return mailbox ? mdn_mailbox_has_reader(mailbox) : stream->socket >= 0;
}

/* Sending fails only if the command has gone, which the lack of an answer then shows. */
static void flush(struct mdn_stream *stream)
{
    if (stream->socket >= 0)
        mdn_socket_send(stream->socket, stream->buffer, stream->buffered_bytes);
    else
        mdn_mailbox_write(&stream->sender, stream->buffer, stream->buffered_bytes);
    stream->buffered_bytes = 0;
}

void mdn_stream_write(struct mdn_stream *stream, const void *data, size_t bytes)
{
    for (size_t done = 0, step; done < bytes; done += step) {
        if (stream->buffered_bytes == sizeof stream->buffer)
            flush(stream);
        step = mdn_min(bytes - done, sizeof stream->buffer - stream->buffered_bytes);
        memcpy(stream->buffer + stream->buffered_bytes, (const char *)data + done, step);
        stream->buffered_bytes += step;
    }
}

int mdn_stream_finish(struct mdn_stream *stream)
{
    unsigned char answer = 0;
    flush(stream);
    if (stream->socket >= 0)
        return mdn_socket_finish(stream->socket);
    return mdn_mailbox_read(&stream->sender, &answer, 1) ? answer : -1;
}
