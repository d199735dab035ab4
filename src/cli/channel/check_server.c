#include "cli/channel/check_server.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/channel/listings.h"
#include "cli/command.h"
#include "cli/common/memory.h"
#include "cli/launch/debugger.h"
#include "cli/launch/pools.h"
#include "os/shared.h"

enum { MOST_MODULES = 65535, MOST_TEXT_BYTES = 16 << 20 };

static bool read_exactly(FILE *stream, void *data, size_t bytes)
{
    return fread(data, 1, bytes, stream) == bytes;
}

/* Always gives a string, so that a broken message is freed like a whole one. */
static const char *read_text(FILE *stream, bool *is_whole)
{
    uint32_t length = 0;
    *is_whole = *is_whole && read_exactly(stream, &length, sizeof length) && length <= PATH_MAX;
    length = *is_whole ? length : 0;
    char *text = mdn_zeroed(length + 1, 1);
    *is_whole = *is_whole && read_exactly(stream, text, length);
    return text;
}

static bool read_records(FILE *stream, struct mdn_message *message)
{
    for (struct mdn_record record; read_exactly(stream, &record, sizeof record);) {
        if (record.type == MDN_RECORD_END || record.type >= MDN_RECORD_TYPES)
            return record.type == MDN_RECORD_END;
        size_t position =
            mdn_list_push(&message->records, (struct mdn_sent_record){.record = record});
        for (size_t role = 0; role < MDN_STACK_ROLES; role++) {
            struct mdn_sent_stack *stack = &message->records.at[position].stacks[role];
            if (!read_exactly(stream, &stack->count, sizeof stack->count) ||
                stack->count > MDN_STACK_MOST_FRAMES)
                return false;
            stack->frames = mdn_zeroed(stack->count, sizeof(mdn_frame));
            if (!read_exactly(stream, stack->frames, stack->count * sizeof(mdn_frame)))
                return false;
        }
        if (record.text_bytes > MOST_TEXT_BYTES)
            return false;
        char *text = message->records.at[position].text = mdn_zeroed(record.text_bytes + 1, 1);
        if (!read_exactly(stream, text, record.text_bytes))
            return false;
    }
    return false;
}

static void release(struct mdn_message *message)
{
    for (size_t i = 1; i <= message->greeting.module_count; i++) {
        free((void *)message->modules[i].path);
        free((void *)message->modules[i].build_id);
    }
    for (size_t i = 0; i < message->records.count; i++) {
        for (size_t role = 0; role < MDN_STACK_ROLES; role++)
            free(message->records.at[i].stacks[role].frames);
        free(message->records.at[i].text);
    }
    free(message->modules);
    free(message->records.at);
}

struct mdn_reply mdn_server_take_report(struct mdn_findings *findings, FILE *stream)
{
    struct mdn_message message = {0};
    struct mdn_greeting *greeting = &message.greeting;
    if (!read_exactly(stream, greeting, sizeof *greeting) ||
        greeting->version != MDN_CHECK_VERSION || greeting->module_count > MOST_MODULES) {
        findings->lost_reports++;
        return (struct mdn_reply){0};
    }
    greeting->program[sizeof greeting->program - 1] = '\0';

    bool is_whole = true;
    message.modules = mdn_zeroed(greeting->module_count + 1, sizeof *message.modules);
    message.modules[0] = (struct mdn_module){"", ""};
    for (size_t i = 1; i <= greeting->module_count; i++) {
        message.modules[i].path = read_text(stream, &is_whole);
        message.modules[i].build_id = read_text(stream, &is_whole);
    }
    is_whole = is_whole && read_records(stream, &message);
    struct mdn_reply reply = {0};
    if (is_whole)
        reply = mdn_findings_take(findings, &message);
    findings->lost_reports += !is_whole;
    release(&message);
    return reply;
}

static struct mdn_exchange *exchange_with(struct mdn_server *server, uint64_t sender)
{
    size_t at = 0;
    while (at < server->exchanges.count && server->exchanges.at[at].sender != sender)
        at++;
    if (at == server->exchanges.count)
        mdn_list_push(&server->exchanges, (struct mdn_exchange){.sender = sender});
    return &server->exchanges.at[at];
}

static bool receive_mail(void *server, uint64_t sender, const void *content, size_t bytes)
{
    struct mdn_exchange *exchange = exchange_with(server, sender);
    for (size_t i = 0; i < bytes; i++)
        mdn_list_push(&exchange->message, ((const char *)content)[i]);
    return true;
}

static void compose_reply(struct mdn_server *server, struct mdn_exchange *exchange)
{
    struct mdn_question question = {0};
    if (exchange->message.count == sizeof question)
        memcpy(&question, exchange->message.at, sizeof question);
    FILE *message = mdn_needed(fmemopen(exchange->message.at, exchange->message.count, "r"));
    FILE *reply = mdn_needed(open_memstream(&exchange->reply.at, &exchange->reply.count));
    if (question.tag == MDN_QUESTION_TAG)
        mdn_listings_reply(&question, &server->inbox, reply);
    else
        fwrite((struct mdn_reply[]){mdn_server_take_report(server->findings, message)},
               sizeof(struct mdn_reply), 1, reply);
    fclose(message);
    fclose(reply);
}

static size_t reply_to_mail(void *data, uint64_t sender, void *content, size_t bytes)
{
    struct mdn_server *server = data;
    struct mdn_exchange *exchange = exchange_with(server, sender);
    if (!exchange->reply.count)
        compose_reply(server, exchange);
    bytes = mdn_min(bytes, exchange->reply.count - exchange->replied_bytes);
    memcpy(content, exchange->reply.at + exchange->replied_bytes, bytes);
    if ((exchange->replied_bytes += bytes) == exchange->reply.count) {
        free(exchange->message.at);
        free(exchange->reply.at);
        *exchange = server->exchanges.at[--server->exchanges.count];
    }
    return bytes;
}

bool mdn_parse_bounds(const char *side, enum mdn_bounds *bounds)
{
    *bounds = strcmp(side, "before") == 0 ? MDN_BOUNDS_EXACT_BEFORE : MDN_BOUNDS_EXACT_AFTER;
    return *bounds == MDN_BOUNDS_EXACT_BEFORE || strcmp(side, "after") == 0;
}

void mdn_set_bounds(struct mdn_check_options *options, enum mdn_bounds bounds, uint64_t alignment)
{
    options->bounds = bounds;
    options->guards_all |= bounds != MDN_BOUNDS_ALIGNED;
    if (alignment)
        options->alignment = alignment;
    else if (bounds != MDN_BOUNDS_ALIGNED)
        options->alignment = bounds == MDN_BOUNDS_EXACT_AFTER ? 1 : 16;
}

static void open_inbox(struct mdn_server *server, struct mdn_findings *findings)
{
    *server = (struct mdn_server){
        .inbox = {.receive = receive_mail, .reply = reply_to_mail, .data = server},
        .findings = findings};
    mdn_inbox_create(&server->inbox, MDN_CHECK_VARIABLE, findings->options.words,
                     MDN_COUNT(findings->options.words));
}

static size_t count_attachments(const struct mdn_server *server)
{
    const struct mdn_reader *reader = &server->inbox.readers[MDN_SEGMENT_READER];
    struct mdn_shared segment = {reader->mailbox, sizeof *reader->mailbox, (int)reader->inode};
    return reader->mailbox ? mdn_os_shared_status(&segment).attachments : 0;
}

struct mdn_ending mdn_server_run(struct mdn_server *server, struct mdn_findings *findings,
                                 struct mdn_program *program)
{
    mdn_pools_switch_off();
    mdn_launch_replace_libgc(program);
    mdn_launch_preload("midden/libmidden-check.so");
    open_inbox(server, findings);
    if (mdn_debugger_is_attached()) {
        server->is_debugged = true;
        struct mdn_debuggee debuggee = mdn_debugger_hand_over(program);
        mdn_inbox_serve(&server->inbox);
        mdn_debugger_await(debuggee);
        return (struct mdn_ending){debuggee.pid, 0};
    }
    mdn_door_start_janitor(&server->inbox.door);
    mdn_inbox_serve(&server->inbox);
    server->own_attachments = count_attachments(server);
    return mdn_launch_and_wait(program);
}

bool mdn_server_has_clients(const struct mdn_server *server)
{
    return !server->is_debugged && count_attachments(server) > server->own_attachments;
}

void mdn_server_stop(struct mdn_server *server)
{
    size_t losses = mdn_inbox_close(&server->inbox);
    for (size_t i = 0; i < server->exchanges.count; i++)
        losses += !server->exchanges.at[i].reply.count;
    server->findings->lost_reports += losses;
}
