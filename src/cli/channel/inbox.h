/* The command's end of os/mailbox.h: it reads what the program's processes send. */
#ifndef MDN_CLI_CHANNEL_INBOX_H
#define MDN_CLI_CHANNEL_INBOX_H

#include "cli/channel/door.h"
#include "os/mailbox.h"

/* A mailbox, and the thread that reads it. */
struct mdn_reader {
    struct mdn_inbox *inbox;
    struct mdn_mailbox *mailbox; /* NULL if it could not be made */
    uint64_t inode;              /* as /proc shows it in a process's mappings */
    pthread_t thread;
    uint32_t read_bytes[MDN_MAILBOX_BOXES];
    uint64_t answered_ns[MDN_MAILBOX_BOXES];
};

enum { MDN_SEGMENT_READER, MDN_FILE_READER, MDN_READERS };

struct mdn_inbox {
    /* The caller sets these. The functions run on the readers' threads, one at a time. `receive`
       returns false to have the senders stop. `reply` returns how many bytes it gave, and may be
       NULL. */
    bool (*receive)(void *data, uint64_t sender, const void *content, size_t bytes);
    size_t (*reply)(void *data, uint64_t sender, void *content, size_t bytes);
    void *data;
    uint64_t protocol; /* for the mailboxes' field of that name */

    struct mdn_door door;
    pthread_mutex_t lock; /* held while any mailbox is read */
    bool is_closing, has_had_enough;
    struct mdn_reader readers[MDN_READERS];
};

/* Makes the mailboxes, and sets the variable that mdn_mailbox_find reads. Exits on failure. */
void mdn_inbox_create(struct mdn_inbox *inbox, const char *variable, const uint64_t *options,
                      size_t option_count);

/* Starts the threads that read, in this process or in a child that has inherited the inbox. */
void mdn_inbox_serve(struct mdn_inbox *inbox);

/* Both of those, for an inbox that stays in the command. */
void mdn_inbox_open(struct mdn_inbox *inbox, const char *variable, const uint64_t *options,
                    size_t option_count);

/* Bumps mdn_mailbox_pager for this name. */
void mdn_inbox_page(struct mdn_inbox *inbox, uint64_t name);

/* Counts the senders that had to give up. */
size_t mdn_inbox_losses(const struct mdn_inbox *inbox);

/* Reads what has been sent, and no more. Returns the losses. */
size_t mdn_inbox_close(struct mdn_inbox *inbox);

/* senders.c */

/* The caller's id in our PID namespace; 0 unless exactly one process fits. */
pid_t mdn_inbox_find_process(const struct mdn_inbox *inbox, struct mdn_caller caller);

/* Whether a process has a mailbox of ours at this address. */
bool mdn_inbox_is_mapped_by(const struct mdn_inbox *inbox, pid_t pid, uint64_t address);

#endif
