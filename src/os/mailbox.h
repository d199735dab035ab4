/* A mailbox: shared memory through which many processes send bytes to the command. A process
   attaches it as it starts, and then needs no path, descriptor or privilege, so it still works
   after chroot, setuid or unshare. What has been written survives a crash. Async-signal-safe.

   The command keeps two alike. One is a System V segment. The other is a file in memory, which it
   hands through a door (os/door.h) to a process that cannot attach the segment.

   Each has a pool of boxes, each of which is free, busy or idle:

       free -> busy   a sender claims it, with the next ticket
       busy -> idle   that sender has finished one write, or has asked for a reply
       idle -> busy   that sender writes again, or takes its reply
       idle -> free   the reader has emptied it; the sender will claim another

   A box that holds a reply is freed only if that is long overdue and boxes are short. So a sender
   that ends or sleeps keeps nothing from the others, and nobody has to watch for its death.

   A sender is done with one box before it takes a ticket for the next. The reader therefore
   sees each sender's bytes in order, if it reads the count of tickets first and then only boxes
   with lower tickets, lowest first. cli/channel/inbox.c is the reader. */
#ifndef MDN_OS_MAILBOX_H
#define MDN_OS_MAILBOX_H

#include <pthread.h>

#include "os/base.h"

enum { MDN_MAILBOX_BOXES = 128, MDN_BOX_BYTES = 16320, MDN_MAILBOX_PAGERS = 256 };

/* A box's state is 0 if it is free, and otherwise its ticket times 2, plus this while busy. */
enum { MDN_BOX_BUSY = 1 };

/* The state while the reader has an idle box. No sender has ticket 0, so none can take it back. */
enum { MDN_BOX_BEING_READ = MDN_BOX_BUSY };

/* A sender that wants a reply waits on the box's `asking`. */
enum { MDN_BOX_NOT_ASKING, MDN_BOX_ASKING, MDN_BOX_ANSWERED };

struct mdn_box {
    _Alignas(MDN_CACHE_LINE_BYTES) uint64_t state;
    uint64_t sender;
    uint32_t used_bytes; /* stored with release order, after `sender` and `content` */
    uint32_t asking;
    uint32_t reply_bytes; /* wanted, and then given; they follow the used bytes */
    char content[MDN_BOX_BYTES];
};

struct mdn_mailbox {
    uint64_t key;      /* random, since segments' ids are reused */
    uint64_t protocol; /* for a process that comes upon it with no address: see `midden snapshot` */
    /* The reader holds this while it reads. It is robust, so the kernel clears its owner if the
       reader dies. */
    pthread_mutex_t reading;
    uint64_t tickets;
    uint32_t bell;           /* counts up when there is work for the reader */
    uint32_t rounds;         /* counts up when the reader has been through the boxes */
    uint32_t is_bell_silent; /* for some sender, so the reader must look often */
    uint32_t losses;         /* senders that gave up for want of a box */
    uint32_t pagers[MDN_MAILBOX_PAGERS];
    struct mdn_box boxes[MDN_MAILBOX_BOXES];
};

/* Reads a tool's environment variable: its options, each in hexadecimal and before a colon, and
   then the mailbox's address, which is returned. NULL if the variable is not set. For constructors.
 */
const char *mdn_mailbox_find(const char *variable, uint64_t *options, size_t option_count);

/* The address is "SEGMENT:KEY:DOOR", with the first two in hexadecimal. NULL if the command has
   gone, or is out of reach. Children of fork inherit the mailbox. */
struct mdn_mailbox *mdn_mailbox_attach(const char *address);

/* A futex word that the reader bumps to have a process get in touch. Several names share each. */
static inline uint32_t *mdn_mailbox_pager(struct mdn_mailbox *mailbox, uint64_t name)
{
    return &mailbox->pagers[name % MDN_MAILBOX_PAGERS];
}

bool mdn_mailbox_has_reader(struct mdn_mailbox *mailbox);

/* What lets the command find a process in /proc, though it may be in another PID namespace. */
struct mdn_caller {
    uint64_t own_process_id, mailbox_address;
};

struct mdn_caller mdn_mailbox_caller(const struct mdn_mailbox *mailbox);

/* One thread at a time may use a sender. */
struct mdn_sender {
    struct mdn_mailbox *mailbox; /* becomes NULL if the reader has gone, or patience runs out */
    uint64_t name;
    uint64_t patience_ns; /* for any one wait; 0 is no limit */
    struct mdn_box *box;
    uint64_t idle_state;
};

/* Has a name that no other sender has. With a NULL mailbox, it sends nothing. */
struct mdn_sender mdn_mailbox_new_sender(struct mdn_mailbox *mailbox);

/* Waits if the reader is behind. Up to MDN_BOX_BYTES reach it in one piece. */
void mdn_mailbox_write(struct mdn_sender *sender, const void *data, size_t bytes);

/* Waits for the next bytes of the reader's reply to what was written. False if it has fewer. */
bool mdn_mailbox_read(struct mdn_sender *sender, void *data, size_t bytes);

#endif
