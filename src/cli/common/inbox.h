/* The command's end of os/mailbox.h: a thread that reads what the program's processes send. */
#ifndef MDN_CLI_COMMON_INBOX_H
#define MDN_CLI_COMMON_INBOX_H

#include "os/mailbox.h"
#include "os/shared.h"

struct mdn_inbox {
    /* The caller sets these. The functions run on the inbox's thread. `receive` returns false to
       have the senders stop. `reply` returns how many bytes it gave, and may be NULL. */
    bool (*receive)(void *data, uint64_t sender, const void *content, size_t bytes);
    size_t (*reply)(void *data, uint64_t sender, void *content, size_t bytes);
    void *data;

    struct mdn_shared segment;
    struct mdn_mailbox *mailbox;
    uint64_t key;
    pthread_t thread;
    uint32_t is_reading, is_closing;
    uint32_t read_bytes[MDN_MAILBOX_BOXES];
};

/* Returns 0 or an errno value. Senders attach by `segment.id` and `key`. */
int mdn_inbox_open(struct mdn_inbox *inbox);

/* Reads what has been sent, and no more. Counts the senders that had to give up. */
size_t mdn_inbox_close(struct mdn_inbox *inbox);

#endif
