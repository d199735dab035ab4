#include "cli/memcheck/sink.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/number.h"
#include "cli/common/output.h"
#include "cli/common/text.h"

enum { DEFAULT_PORT = 1500 };

static bool has_failed;

/* Gives what follows "%q{NAME}". */
static const char *put_variable(FILE *stream, const char *at, const char *pattern)
{
    const char *start = at + strlen("%q{"), *end = strchr(at, '}');
    char *name = end ? mdn_cli_format("%.*s", (int)(end - start), start) : NULL;
    const char *value = name ? getenv(name) : NULL;
    if (!value)
        mdn_cli_fail(MDN_MEMCHECK_EXIT_REFUSED, "the file name %s needs a variable that is not set",
                     pattern);
    fputs(value, stream);
    free(name);
    return end + 1;
}

/* From malloc. A process has one file, so its number, %n, is 1. */
static char *expand(const char *pattern, int pid)
{
    char *path;
    size_t length;
    FILE *stream = mdn_needed(open_memstream(&path, &length));
    const char *at = pattern, *home = getenv("HOME");
    if (home && mdn_text_begins(at, "~/"))
        at += fputs(home, stream) >= 0;
    while (*at) {
        if (*at != '%') {
            fputc(*at++, stream);
        } else if (mdn_text_begins(at, "%q{")) {
            at = put_variable(stream, at, pattern);
        } else if (at[1] == 'p' || at[1] == 'n' || at[1] == '%') {
            at[1] == '%' ? fputc('%', stream) : fprintf(stream, "%d", at[1] == 'p' ? pid : 1);
            at += 2;
        } else {
            mdn_cli_fail(MDN_MEMCHECK_EXIT_REFUSED,
                         "in the file name %s, expected %%p, %%n, %%q{NAME} or %%%%", pattern);
        }
    }
    if (fclose(stream) != 0)
        mdn_out_of_memory();
    return path;
}

/* Appending, since the program may have been given the same file. */
static int create(const char *path)
{
    return open(path, O_WRONLY | O_CREAT | O_TRUNC | O_APPEND | O_CLOEXEC, 0666);
}

static int connect_to(const char *name)
{
    const char *colon = strchrnul(name, ':');
    char *host = mdn_cli_format("%.*s", (int)(colon - name), name);
    struct sockaddr_in address = {.sin_family = AF_INET};
    uint64_t port = DEFAULT_PORT;
    if (inet_pton(AF_INET, host, &address.sin_addr) != 1 ||
        (*colon && !mdn_parse_whole(colon + 1, 10, &port)) || port > UINT16_MAX)
        mdn_cli_fail(MDN_MEMCHECK_EXIT_REFUSED,
                     "expected an address such as 127.0.0.1:1500, but found '%s'", name);
    free(host);
    address.sin_port = htons((uint16_t)port);
    int descriptor = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    return descriptor >= 0 && connect(descriptor, (struct sockaddr *)&address, sizeof address) == 0
               ? descriptor
               : -1;
}

/* A negative number asks for no output. */
static int adopt(const char *name)
{
    uint64_t number;
    if (!mdn_parse_whole(name + (*name == '-'), 10, &number) || number > INT_MAX)
        mdn_cli_fail(MDN_MEMCHECK_EXIT_REFUSED,
                     "expected the number of a descriptor, but found '%s'", name);
    return *name == '-' ? create("/dev/null")
                        : fcntl((int)number, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
}

static struct mdn_sink *new_sink(int descriptor, const char *name, bool is_per_process)
{
    struct mdn_sink *sink = mdn_zeroed(1, sizeof *sink);
    *sink =
        (struct mdn_sink){.descriptor = descriptor, .name = name, .is_per_process = is_per_process};
    sink->stream = mdn_needed(open_memstream(&sink->text, &sink->length));
    return sink;
}

/* False if it names a file for each process. */
static bool settle_path(const char *pattern, char **path)
{
    char *other = expand(pattern, 2);
    bool is_shared = strcmp(*path = expand(pattern, 1), other) == 0;
    free(other);
    if (is_shared && mdn_output_would_overwrite(*path, mdn_memcheck.program[0]))
        mdn_cli_fail(MDN_MEMCHECK_EXIT_REFUSED, "the log would overwrite the program, %s", *path);
    return is_shared;
}

struct mdn_sink *mdn_sink_open_shared(struct mdn_destination destination)
{
    const char *name = destination.name;
    char *path;
    int descriptor;
    if (destination.way == MDN_TO_DESCRIPTOR) {
        descriptor = adopt(name);
        name = mdn_cli_format("descriptor %s", name);
    } else if (destination.way == MDN_TO_SOCKET) {
        descriptor = connect_to(name);
    } else if (settle_path(name, &path)) {
        descriptor = create(name = path);
    } else {
        char *slash = strrchr(path, '/');
        if (access(slash ? mdn_cli_format("%.*s/", (int)(slash - path), path) : ".", W_OK) == 0)
            return NULL;
        descriptor = -1;
    }
    if (descriptor < 0)
        mdn_cli_fail(MDN_MEMCHECK_EXIT_REFUSED, "cannot write to %s: %s", name, strerror(errno));
    return new_sink(descriptor, name, false);
}

static void give_up(struct mdn_sink *sink)
{
    /* A closed stream is the user's choice. */
    if (errno != EBADF && errno != EPIPE)
        has_failed = fprintf(stderr, "midden-memcheck: cannot write to %s: %s\n", sink->name,
                             strerror(errno));
    if (sink->descriptor >= 0)
        close(sink->descriptor);
    sink->descriptor = -1;
}

struct mdn_sink *mdn_sink_open_for(struct mdn_destination destination, int pid)
{
    struct mdn_sink *sink =
        new_sink(-1, mdn_text_intern_and_free(expand(destination.name, pid)), true);
    char *path = expand(destination.name, pid);
    if ((sink->descriptor = create(path)) < 0)
        give_up(sink);
    free(path);
    return sink;
}

void mdn_sink_flush(struct mdn_sink *sink)
{
    if (fflush(sink->stream) != 0)
        mdn_out_of_memory();
    for (size_t sent = 0; sent < sink->length && sink->descriptor >= 0;) {
        ssize_t bytes = write(sink->descriptor, sink->text + sent, sink->length - sent);
        if (bytes >= 0)
            sent += (size_t)bytes;
        else if (errno == EAGAIN) /* the program shares it, and has made it non-blocking */
            poll(&(struct pollfd){sink->descriptor, POLLOUT, 0}, 1, -1);
        else if (errno != EINTR)
            give_up(sink);
    }
    rewind(sink->stream);
}

void mdn_sink_close(struct mdn_sink *sink)
{
    mdn_sink_flush(sink);
    if (sink->descriptor >= 0)
        close(sink->descriptor);
    fclose(sink->stream);
    free(sink->text);
    free(sink);
}

bool mdn_sink_has_failed(void)
{
    return has_failed;
}
