/* midden snapshot: gets the graph of a running process, from its keeper if it is under `midden
   profile`, and otherwise by an inquiry. Either way the kernel decides who may ask. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/analysis/heap/study.h"
#include "cli/channel/inquirer.h"
#include "cli/command.h"
#include "cli/common/clock.h"
#include "cli/common/number.h"
#include "cli/common/output.h"
#include "cli/reports/profile.h"
#include "profile/protocol.h"

#define STANDARD_OUTPUT "/dev/stdout"

enum { NAP_US = 5000, PATIENCE_MS = 10000, MOST_ATTEMPTS = 8 };

/* A keeper that knows the process, and its latest reply. */
struct query {
    struct mdn_shared mailbox;
    struct mdn_keeper_request request;
    struct mdn_keeper_reply reply;
};

static enum mdn_keeper_answer ask(struct query *query, enum mdn_ask what)
{
    query->request.ask = what;
    query->reply = mdn_keeper_ask(query->mailbox.memory, &query->request);
    if (query->reply.ticket) {
        query->request.ticket = query->reply.ticket;
        query->request.process_id = query->reply.process_id;
    }
    return query->reply.answer;
}

static bool knows_process(struct query *query)
{
    const struct mdn_mailbox *mailbox = query->mailbox.memory;
    if (query->mailbox.bytes != sizeof *mailbox || mailbox->protocol != MDN_PROFILE_PROTOCOL)
        return false;
    enum mdn_keeper_answer answer = ask(query, MDN_ASK_SNAPSHOT);
    return answer != MDN_KEEPER_GONE && answer != MDN_KEEPER_NO;
}

/* Any user can make a segment, so only those of root, of this user and of the process's count.
   With no keeper, the query has no mailbox. */
static struct query find_keeper(pid_t pid)
{
    enum { ID = 1, BYTES = 3, CREATOR, CREATING_USER = 9, COLUMNS };
    FILE *listing = fopen("/proc/sysvipc/shm", "r");
    if (!listing)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot read /proc/sysvipc/shm: %s", strerror(errno));
    struct stat process = {0};
    char line[512];
    snprintf(line, sizeof line, "/proc/%d", pid);
    stat(line, &process);
    while (fgets(line, sizeof line, listing)) {
        long long columns[COLUMNS];
        char *rest = line;
        for (size_t i = 0; i < COLUMNS; i++)
            columns[i] = strtoll(rest, &rest, 10);
        uid_t user = (uid_t)columns[CREATING_USER];
        if (columns[BYTES] != sizeof(struct mdn_mailbox) ||
            (user && user != geteuid() && user != process.st_uid))
            continue;
        struct query query = {.request = {.process_id = pid, .command_id = (int)columns[CREATOR]}};
        mdn_os_shared_attach(&query.mailbox, (int)columns[ID]);
        if (knows_process(&query)) {
            fclose(listing);
            return query;
        }
        mdn_os_shared_detach(&query.mailbox);
    }
    fclose(listing);
    return (struct query){.request.process_id = pid};
}

static void await_graph(struct query *query)
{
    uint64_t deadline_ms = mdn_clock_ms() + PATIENCE_MS;
    for (; ask(query, MDN_ASK_SNAPSHOT) != MDN_KEEPER_YES; usleep(NAP_US)) {
        enum mdn_keeper_answer answer = query->reply.answer;
        pid_t pid = query->request.process_id;
        if (answer == MDN_KEEPER_ENDED || answer == MDN_KEEPER_NO ||
            !mdn_mailbox_has_reader(query->mailbox.memory))
            mdn_cli_fail(EXIT_FAILURE, "process %d ended before it could answer", pid);
        if (answer != MDN_KEEPER_TAKING && mdn_clock_ms() > deadline_ms)
            mdn_cli_fail(EXIT_FAILURE,
                         answer == MDN_KEEPER_NOT_STARTED
                             ? "process %d has not started its program"
                             : "process %d does not answer; is it stopped?",
                         pid);
    }
}

/* The keeper lets go of a graph when a newer one comes, so one of several askers may have to ask
   again. */
static struct mdn_shared fetch_graph(struct query *query)
{
    struct mdn_shared graph = {0};
    int error = 0;
    for (int attempt = 0; attempt < MOST_ATTEMPTS; attempt++, query->request.ticket = 0) {
        await_graph(query);
        int id = query->reply.value;
        error = id < 0 ? -id : mdn_os_shared_attach(&graph, id);
        ask(query, MDN_ASK_RELEASE);
        if (!error && mdn_study_recognises(&graph, MDN_GRAPH_TAG))
            return graph;
        mdn_os_shared_detach(&graph);
        if (id < 0 && error != EAGAIN)
            break;
    }
    mdn_inquirer_fail_snapshot(query->request.process_id, error);
}

static const char *path;
static uint64_t asked;

static void take_address(const char *text)
{
    if (!mdn_parse_whole(text, 16, &asked) || errno || !asked)
        mdn_command_misused("'%s' is not an address in hexadecimal", text);
}

static const struct mdn_option options[] = {
    {"output", "FILE", "write the profile here; otherwise print its report", 'o', .text = &path},
    {"why", "ADDRESS", "print the path from a root to the block at this address",
     .take = take_address},
    {0},
};

static int snapshot(char **operands)
{
    if (path && strcmp(path, "-") == 0)
        path = STANDARD_OUTPUT;
    if (!operands[0] || operands[1])
        mdn_command_misused("name one process, by its id");
    pid_t pid = mdn_inquirer_parse_process(operands[0]);
    if (path)
        mdn_output_promise(path);

    struct query query = find_keeper(pid);
    struct mdn_shared graph =
        query.mailbox.memory ? fetch_graph(&query) : mdn_inquirer_take_snapshot(pid);
    pid = query.request.process_id;
    mdn_os_shared_detach(&query.mailbox);
    struct mdn_symbols *symbols = mdn_symbols_create();
    struct mdn_profile profile = mdn_study_graph(symbols, &graph, MDN_AT_SNAPSHOT, asked);
    mdn_symbols_destroy(symbols);
    if (path)
        mdn_profile_write(&profile, path);
    if (asked && !profile.path.count)
        mdn_cli_fail(EXIT_FAILURE, "process %d has no block in use at 0x%" PRIx64, pid, asked);
    if (!path || (asked && strcmp(path, STANDARD_OUTPUT) != 0)) {
        struct mdn_digest report = mdn_digest_make(&profile, NULL);
        (asked ? mdn_profile_report_path : mdn_profile_report_text)(stdout, &report);
        mdn_digest_free(&report);
    }
    mdn_profile_free(&profile);
    return EXIT_SUCCESS;
}

const struct mdn_command mdn_command_snapshot = {
    .name = "snapshot",
    .summary = "Show what the heap of a running process holds, and who holds it",
    .usage = "PID [-o FILE] [--why ADDRESS]",
    .description =
        "Stops the process for one pass over its heap, and lets it run on. PID is that of any\n"
        "process under `midden run` or `midden profile`, or linked with libmidden-malloc.\n"
        "Blocks have stacks under `midden profile`, and after `midden sample start`.\n",
    .options = options,
    .main = snapshot,
};
