/* The keeper's end of profile/protocol.h. */
#include <errno.h>
#include <string.h>

#include "cli/channel/keeping.h"
#include "cli/common/clock.h"

static struct mdn_kept_process *running_process(const struct mdn_keeping *keeping, uint64_t name,
                                                pid_t pid)
{
    for (size_t i = 0; i < keeping->processes.count; i++) {
        struct mdn_kept_process *process = &keeping->processes.at[i];
        if (!process->has_ended && (pid ? process->pid == pid : process->name == name))
            return process;
    }
    return NULL;
}

/* In another IPC namespace, the id that was offered may be that of some other segment. */
static bool is_as_offered(const struct mdn_shared *segment, const struct mdn_keeper_request *offer)
{
    bool is_ledger = offer->offered == MDN_OFFERED_LEDGER;
    if (!mdn_study_recognises(segment, is_ledger ? MDN_LEDGER_TAG : MDN_GRAPH_TAG))
        return false;
    const struct mdn_ledger *ledger =
        is_ledger ? segment->memory : &((struct mdn_graph *)segment->memory)->ledger;
    return ledger->name == offer->name;
}

static bool keep_ledger(struct mdn_keeping *keeping, const struct mdn_keeper_request *offer,
                        struct mdn_shared ledger)
{
    bool is_copy = offer->ask == MDN_ASK_COPY;
    struct mdn_kept_process *process = running_process(keeping, offer->name, 0);
    if (!process) {
        pid_t pid = is_copy ? mdn_inbox_find_process(&keeping->inbox, offer->caller)
                            : mdn_os_shared_status(&ledger).creator;
        if (!pid)
            return false;
        /* It is known already if it has become another program. */
        if (!running_process(keeping, 0, pid))
            mdn_list_push(&keeping->processes, (struct mdn_kept_process){.pid = pid});
        process = running_process(keeping, 0, pid);
        process->name = offer->name;
        process->heard = process->answered;
        keeping->program = keeping->program ? keeping->program : pid;
    }
    mdn_os_shared_detach(&process->ledger);
    process->ledger = ledger;
    process->mailbox_address = is_copy ? offer->caller.mailbox_address : 0;
    process->seen_ms = mdn_clock_ms();
    return true;
}

static bool keep_graph(struct mdn_keeping *keeping, const struct mdn_keeper_request *offer,
                       struct mdn_shared graph)
{
    struct mdn_kept_process *process = running_process(keeping, offer->name, 0);
    if (process && offer->offered == MDN_OFFERED_LAST_GRAPH) {
        process->last_graph = graph;
        process->has_ended = true;
    } else if (process) {
        mdn_os_shared_detach(&process->snapshot);
        process->snapshot = graph;
        process->snapshot_error = offer->error;
        process->snapshot_ms = mdn_clock_ms();
        process->answered = process->heard;
    }
    return process;
}

/* Without it, a profile would be missing or would have no holders. */
static bool matters(const struct mdn_keeping *keeping, const struct mdn_keeper_request *offer)
{
    return offer->offered == MDN_OFFERED_LAST_GRAPH ||
           (offer->offered == MDN_OFFERED_LEDGER && !running_process(keeping, offer->name, 0));
}

/* Takes the copy, if this is one. */
static enum mdn_keeper_answer answer_offer(struct mdn_keeping *keeping,
                                           const struct mdn_keeper_request *offer,
                                           struct mdn_shared segment)
{
    if (offer->ask == MDN_ASK_OFFER && !offer->error && offer->segment_id >= 0)
        mdn_os_shared_attach(&segment, offer->segment_id);
    bool is_whole = offer->error || is_as_offered(&segment, offer);
    mdn_os_shared_bump(&keeping->news);
    /* A process may die before it sends the copy, so one that matters is lost until it has come. */
    if (offer->ask == MDN_ASK_COPY)
        keeping->lost_offers -= keeping->lost_offers && matters(keeping, offer);
    if (is_whole && (offer->offered == MDN_OFFERED_LEDGER
                         ? segment.memory && keep_ledger(keeping, offer, segment)
                         : keep_graph(keeping, offer, segment)))
        return MDN_KEEPER_YES;
    mdn_os_shared_detach(&segment);
    keeping->lost_offers += matters(keeping, offer);
    return !is_whole && offer->ask == MDN_ASK_OFFER ? MDN_KEEPER_SEND_COPY : MDN_KEEPER_NO;
}

static enum mdn_keeper_answer answer_poll(struct mdn_keeping *keeping, uint64_t name)
{
    struct mdn_kept_process *process = running_process(keeping, name, 0);
    if (!process || process->heard == process->asked)
        return MDN_KEEPER_NO;
    process->heard = process->asked;
    return MDN_KEEPER_YES;
}

static struct mdn_keeper_reply answer_asker(struct mdn_keeping *keeping,
                                            const struct mdn_keeper_request *request)
{
    /* The command's id stands for its program's. */
    pid_t pid = request->process_id == keeping->command ? keeping->program : request->process_id;
    struct mdn_keeper_reply reply = {MDN_KEEPER_NO, pid, request->ticket, 0};
    struct mdn_kept_process *process = pid ? running_process(keeping, 0, pid) : NULL;
    if (request->command_id != keeping->command)
        return reply;
    if (!process) {
        reply.answer = !pid           ? MDN_KEEPER_NOT_STARTED
                       : reply.ticket ? MDN_KEEPER_ENDED
                                      : reply.answer;
        return reply;
    }
    if (request->ask == MDN_ASK_RELEASE) {
        if (process->askers && !--process->askers)
            mdn_os_shared_detach(&process->snapshot);
        return reply;
    }
    if (!reply.ticket) {
        reply.ticket = ++process->asked;
        process->askers++;
    }
    if (process->heard < reply.ticket) {
        reply.answer = MDN_KEEPER_PAGING;
        mdn_inbox_page(&keeping->inbox, process->name);
    } else {
        reply.answer = process->answered < reply.ticket ? MDN_KEEPER_TAKING : MDN_KEEPER_YES;
        reply.value = process->snapshot_error    ? -process->snapshot_error
                      : process->snapshot.memory ? process->snapshot.id
                                                 : -EAGAIN;
    }
    return reply;
}

static struct mdn_keeper_reply answer(struct mdn_keeping *keeping,
                                      const struct mdn_open_request *open)
{
    switch (open->request.ask) {
    case MDN_ASK_OFFER:
    case MDN_ASK_COPY:
        return (struct mdn_keeper_reply){.answer =
                                             answer_offer(keeping, &open->request, open->copy)};
    case MDN_ASK_POLL:
        return (struct mdn_keeper_reply){.answer = answer_poll(keeping, open->request.name)};
    case MDN_ASK_VERDICT:
        keeping->program_has_ended = true;
        mdn_os_shared_bump(&keeping->news);
        return (struct mdn_keeper_reply){keeping->has_verdict ? MDN_KEEPER_YES : MDN_KEEPER_NO,
                                         .value = (int)keeping->verdict};
    default:
        return answer_asker(keeping, &open->request);
    }
}

static struct mdn_open_request *request_of(struct mdn_keeping *keeping, uint64_t sender)
{
    size_t at = 0;
    while (at < keeping->requests.count && keeping->requests.at[at].sender != sender)
        at++;
    if (at == keeping->requests.count)
        mdn_list_push(&keeping->requests, (struct mdn_open_request){.sender = sender});
    return &keeping->requests.at[at];
}

/* Each gives the number of bytes that it has used. A request is never split between calls. */

static size_t receive_request(struct mdn_open_request *open, const char *content, size_t bytes)
{
    struct mdn_keeper_request request;
    if (bytes < sizeof request)
        return bytes;
    memcpy(&request, content, sizeof request);
    if (request.ask == MDN_ASK_PIECE) {
        open->piece_at = request.offset;
        open->piece_end = request.offset + request.bytes;
    } else if (!open->copy.memory) {
        open->request = request;
        if (request.ask == MDN_ASK_COPY)
            mdn_os_shared_create(&open->copy, request.bytes);
    }
    return sizeof request;
}

static size_t receive_piece(struct mdn_open_request *open, const char *content, size_t bytes)
{
    bytes = mdn_min(bytes, open->piece_end - open->piece_at);
    if (open->piece_end <= open->copy.bytes)
        memcpy((char *)open->copy.memory + open->piece_at, content, bytes);
    open->piece_at += bytes;
    return bytes;
}

bool mdn_keeping_receive(void *keeping, uint64_t sender, const void *content, size_t bytes)
{
    struct mdn_open_request *open = request_of(keeping, sender);
    for (size_t done = 0; done < bytes;)
        done += (open->piece_at < open->piece_end ? receive_piece : receive_request)(
            open, (const char *)content + done, bytes - done);
    return true;
}

size_t mdn_keeping_reply(void *data, uint64_t sender, void *content, size_t bytes)
{
    struct mdn_keeping *keeping = data;
    struct mdn_open_request *open = request_of(keeping, sender);
    struct mdn_keeper_reply reply = answer(keeping, open);
    *open = keeping->requests.at[--keeping->requests.count];
    bytes = mdn_min(bytes, sizeof reply);
    memcpy(content, &reply, bytes);
    return bytes;
}
