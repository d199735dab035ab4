/* The command's end of os/mailbox.h: it reads what the program's processes send. */
#ifndef MDN_CLI_COMMON_INBOX_H
#define MDN_CLI_COMMON_INBOX_H

#include "os/mailbox.h"

/* A mailbox, and the thread that reads it. */
struct mdn_reader {
    struct mdn_inbox *inbox;
    struct mdn_mailbox *mailbox; /* NULL if it could not be made */
    uint64_t inode;              /* as /proc shows it in a process's mappings */
    pthread_t thread;
    uint32_t is_reading;
    uint32_t read_bytes[MDN_MAILBOX_BOXES];
};

enum { MDN_SEGMENT_READER, MDN_FILE_READER, MDN_READERS };

struct mdn_inbox {
    /* The caller sets these. The functions run on the readers' threads, one at a time. `receive`
       returns false to have the senders stop. `reply` returns how many bytes it gave, and may be
       NULL. */
    bool (*receive)(void *data, uint64_t sender, const void *content, size_t bytes);
    size_t (*reply)(void *data, uint64_t sender, void *content, size_t bytes);
    void *data;

    uint64_t key;
    pthread_mutex_t lock; /* held while any mailbox is read */
    bool is_closing, has_had_enough;
    struct mdn_reader readers[MDN_READERS];
};

/* Gives the address for mdn_mailbox_attach, from malloc. Exits on failure. */
char *mdn_inbox_open(struct mdn_inbox *inbox);

/* Reads what has been sent, and no more. Counts the senders that had to give up. */
size_t mdn_inbox_close(struct mdn_inbox *inbox);

#endif
