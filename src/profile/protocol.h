/* What the keeper of `midden profile` is asked, through the mailbox (os/mailbox.h). Its askers are
   the profiled processes, the command, and `midden snapshot`. Each sends a request as a new sender,
   and reads one reply.

   A ledger or a graph (layout.h) is offered by its segment's id. Once attached, it outlives its
   process. If the keeper cannot attach it, as from another IPC namespace, the process sends a copy
   of the parts in use: the offer again as MDN_ASK_COPY, and then pieces. Such a process sends its
   ledger afresh from time to time.

   For a snapshot, the keeper gives the asker a ticket and pages the process. That polls, takes a
   graph and offers it. The asker polls with its ticket until the reply names the graph's segment.
 */
#ifndef MDN_PROFILE_PROTOCOL_H
#define MDN_PROFILE_PROTOCOL_H

#include "os/mailbox.h"

/* For mdn_mailbox_find. The one option is the mean distance between samples. */
#define MDN_PROFILE_VARIABLE "MIDDEN_PROFILE_CHANNEL"

/* The last byte counts changes to this file and to layout.h. */
#define MDN_PROFILE_PROTOCOL UINT64_C(0x6d646e70726f6606)

enum mdn_ask {
    /* From a profiled process. */
    MDN_ASK_OFFER,
    MDN_ASK_COPY,
    MDN_ASK_PIECE, /* the bytes follow; the pieces of one copy have one reply */
    MDN_ASK_POLL,  /* is a snapshot wanted? */
    /* From `midden snapshot`. */
    MDN_ASK_SNAPSHOT,
    MDN_ASK_RELEASE, /* it has attached the graph */
    /* From the command, once the program has ended. */
    MDN_ASK_VERDICT,
};

enum mdn_offered { MDN_OFFERED_LEDGER, MDN_OFFERED_SNAPSHOT, MDN_OFFERED_LAST_GRAPH };

struct mdn_keeper_request {
    enum mdn_ask ask;
    enum mdn_offered offered;
    uint64_t name; /* of the sender's ledger */
    struct mdn_caller caller;
    int segment_id;
    int error;              /* why there is no snapshot to offer */
    uint64_t offset, bytes; /* of a piece; an offer has the segment's size */
    /* Of a snapshot. The command's id shows that the asker means ids as the keeper does. */
    int process_id, command_id;
    uint32_t ticket; /* 0 at first */
};

enum mdn_keeper_answer {
    MDN_KEEPER_GONE, /* there was no reply */
    MDN_KEEPER_YES,
    MDN_KEEPER_NO,
    MDN_KEEPER_SEND_COPY,
    /* About a snapshot. */
    MDN_KEEPER_NOT_STARTED, /* the command's program has not offered a ledger yet */
    MDN_KEEPER_PAGING,
    MDN_KEEPER_TAKING,
    MDN_KEEPER_ENDED,
};

enum mdn_keeper_verdict { MDN_ALL_WRITTEN, MDN_NONE_PROFILED, MDN_NOT_ALL_WRITTEN };

struct mdn_keeper_reply {
    enum mdn_keeper_answer answer;
    int process_id;
    uint32_t ticket;
    int value; /* a verdict; or a snapshot's segment id, or negated errno value */
};

/* The keeper may be stopped, and must not hang the program. */
#define MDN_KEEPER_PATIENCE_NS (5000 * MDN_NS_PER_MS)

static inline struct mdn_sender mdn_keeper_send(struct mdn_mailbox *mailbox,
                                                const struct mdn_keeper_request *request)
{
    struct mdn_sender sender = mdn_mailbox_new_sender(mailbox);
    sender.patience_ns = MDN_KEEPER_PATIENCE_NS;
    mdn_mailbox_write(&sender, request, sizeof *request);
    return sender;
}

static inline struct mdn_keeper_reply mdn_keeper_ask(struct mdn_mailbox *mailbox,
                                                     const struct mdn_keeper_request *request)
{
    struct mdn_keeper_reply reply = {.answer = MDN_KEEPER_GONE};
    struct mdn_sender sender = mdn_keeper_send(mailbox, request);
    mdn_mailbox_read(&sender, &reply, sizeof reply);
    return reply;
}

#endif
