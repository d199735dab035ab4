/* Inside the keeper. requests.c answers what is asked of it, on the inbox's threads, and keeper.c
   watches the processes and writes their profiles. Both hold the inbox's lock. */
#ifndef MDN_CLI_CHANNEL_KEEPING_H
#define MDN_CLI_CHANNEL_KEEPING_H

#include "cli/analysis/heap/study.h"
#include "cli/channel/inbox.h"
#include "profile/protocol.h"

struct mdn_kept_process {
    pid_t pid, writer;
    uint64_t name; /* of its ledger */
    struct mdn_shared ledger, last_graph;
    uint64_t mailbox_address; /* in the process, if the ledger is only a copy; otherwise 0 */
    bool has_ended, is_last_write;
    uint64_t seen_ms, watched_ms, checkpoint_ms, checkpoint_wait_ms;

    /* The last ticket that was given out, that the process has heard of, and that it has answered.
     */
    uint32_t asked, heard, answered;
    uint32_t askers; /* that have not released the snapshot */
    struct mdn_shared snapshot;
    int snapshot_error;
    uint64_t snapshot_ms;
};

/* A request that has had no reply yet. */
struct mdn_open_request {
    uint64_t sender;
    struct mdn_keeper_request request;
    struct mdn_shared copy;
    uint64_t piece_at, piece_end; /* what is still to come of the current piece */
};

struct mdn_keeping {
    struct mdn_inbox inbox;
    MDN_LIST(struct mdn_open_request) requests;
    MDN_LIST(struct mdn_kept_process) processes;
    uint32_t news; /* a futex word, bumped when there is work for keeper.c */
    pid_t command, program;
    size_t lost_offers;
    bool program_has_ended, has_verdict;
    enum mdn_keeper_verdict verdict;
};

/* The inbox's two functions. */
bool mdn_keeping_receive(void *keeping, uint64_t sender, const void *content, size_t bytes);
size_t mdn_keeping_reply(void *keeping, uint64_t sender, void *content, size_t bytes);

#endif
