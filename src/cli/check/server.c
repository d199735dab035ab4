#include "cli/check/server.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/memory.h"
#include "cli/launch/launch.h"

enum { MOST_MODULES = 65535, PATIENCE_SECONDS = 30 };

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
        size_t count = message->record_count++;
        message->records = mdn_list_grow(message->records, count, sizeof *message->records);
        struct mdn_sent_record *sent = &message->records[count];
        *sent = (struct mdn_sent_record){.record = record};
        for (size_t role = 0; role < MDN_STACK_ROLES; role++) {
            if (record.stacks[role] > MDN_STACK_MOST_FRAMES)
                return false;
            sent->frames[role] = mdn_zeroed(record.stacks[role], sizeof(mdn_frame));
            if (!read_exactly(stream, sent->frames[role], record.stacks[role] * sizeof(mdn_frame)))
                return false;
        }
    }
    return false;
}

static void release(struct mdn_message *message)
{
    for (size_t i = 1; i <= message->greeting.module_count; i++) {
        free((void *)message->modules[i].path);
        free((void *)message->modules[i].build_id);
    }
    for (size_t i = 0; i < message->record_count; i++)
        for (size_t role = 0; role < MDN_STACK_ROLES; role++)
            free(message->records[i].frames[role]);
    free(message->modules);
    free(message->records);
}

static void converse(struct mdn_server *server, FILE *stream)
{
    /* The kernel gives the id as we would see it, whatever the sender's namespace. */
    struct ucred sender = {0};
    getsockopt(fileno(stream), SOL_SOCKET, SO_PEERCRED, &sender, &(socklen_t){sizeof sender});
    struct mdn_message message = {.pid = sender.pid};
    struct mdn_greeting *greeting = &message.greeting;
    if (!read_exactly(stream, greeting, sizeof *greeting) ||
        greeting->version != MDN_CHECK_VERSION || greeting->password != server->password ||
        greeting->module_count > MOST_MODULES)
        return;
    greeting->program[sizeof greeting->program - 1] = '\0';

    bool is_whole = true;
    message.modules = mdn_zeroed(greeting->module_count + 1, sizeof *message.modules);
    message.modules[0] = (struct mdn_module){"", ""};
    for (size_t i = 1; i <= greeting->module_count; i++) {
        message.modules[i].path = read_text(stream, &is_whole);
        message.modules[i].build_id = read_text(stream, &is_whole);
    }
    if (is_whole && read_records(stream, &message)) {
        uint8_t verdict = (uint8_t)mdn_findings_take(server->findings, &message);
        send(fileno(stream), &verdict, sizeof verdict, MSG_NOSIGNAL);
    }
    release(&message);
}

/* Once the socket is shut down, accept gives those that were waiting and then fails. */
static void *serve(void *data)
{
    struct mdn_server *server = data;
    for (;;) {
        int connection = accept4(server->socket, NULL, NULL, SOCK_CLOEXEC);
        if (connection < 0 && errno == EINVAL)
            return NULL;
        if (connection < 0 && errno != EINTR && errno != ECONNABORTED)
            mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot take a report: %s", strerror(errno));
        if (connection < 0)
            continue;
        struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
        setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
        FILE *stream = fdopen(connection, "r");
        if (!stream)
            mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot take a report: %s", strerror(errno));
        converse(server, stream);
        fclose(stream);
    }
}

void mdn_server_start(struct mdn_server *server, struct mdn_findings *findings,
                      struct mdn_check_options options)
{
    uint64_t noise[2] = {0};
    bool has_noise = getrandom(noise, sizeof noise, 0) == sizeof noise;
    *server = (struct mdn_server){.password = noise[0], .findings = findings};
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    char *name = address.sun_path + 1;
    snprintf(name, sizeof address.sun_path - 1, "midden-%016" PRIx64, noise[1]);
    socklen_t address_bytes =
        (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + strlen(name));
    if (!has_noise || (server->socket = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)) < 0 ||
        bind(server->socket, (struct sockaddr *)&address, address_bytes) != 0 ||
        listen(server->socket, SOMAXCONN) != 0)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot make a socket for reports: %s", strerror(errno));

    char *value = mdn_cli_format("%s:%" PRIx64 ":%" PRIx64 ":%" PRIx64 ":%" PRIx64 ":%" PRIx64,
                                 name, server->password, options.guard_budget, options.depth,
                                 options.alignment, options.finds_leaks);
    mdn_launch_set(MDN_CHECK_VARIABLE, value);
    free(value);

    /* Signals are for the main thread to pass on. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(&server->thread, NULL, serve, server);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (error)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot start a thread: %s", strerror(error));
}

void mdn_server_stop(struct mdn_server *server)
{
    shutdown(server->socket, SHUT_RDWR);
    pthread_join(server->thread, NULL);
    close(server->socket);
}
