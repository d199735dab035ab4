/* midden snapshot: asks a running process for its graph. A process is found by the shared memory
   that it has made, so one that has made none is never touched, and the kernel decides who may
   ask. */
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "cli/command.h"
#include "cli/common/output.h"
#include "cli/profile/study.h"
#include "cli/report/report.h"

#define STANDARD_OUTPUT "/dev/stdout"
#define TICK_NS (100 * MDN_NS_PER_MS)

enum { OPTION_WHY = 256, PATIENCE_TICKS = 100, MOST_ATTEMPTS = 8 };

extern const struct mdn_command mdn_command_snapshot;

static _Noreturn void refuse_stranger(pid_t pid)
{
    mdn_cli_fail(EXIT_FAILURE, "process %d is another user's; only that user or root can ask it",
                 pid);
}

/* The ledger or the board that a process has made. */
static struct mdn_shared find_segment(pid_t pid)
{
    enum { KEY, ID, PERMISSIONS, BYTES, CREATOR, COLUMNS };
    if (kill(pid, 0) != 0 && errno == ESRCH)
        mdn_cli_fail(EXIT_FAILURE, "there is no process %d", pid);
    FILE *listing = fopen("/proc/sysvipc/shm", "r");
    if (!listing)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot read /proc/sysvipc/shm: %s", strerror(errno));
    struct mdn_shared found = {0};
    for (char line[512]; !found.memory && fgets(line, sizeof line, listing);) {
        long long columns[COLUMNS];
        char *rest = line;
        for (size_t i = 0; i < COLUMNS; i++)
            columns[i] = strtoll(rest, &rest, 10);
        bool is_board = columns[BYTES] == sizeof(struct mdn_board);
        if (columns[CREATOR] != pid || (!is_board && columns[BYTES] != sizeof(struct mdn_ledger)))
            continue;
        if (mdn_os_shared_attach(&found, (int)columns[ID]) == EACCES)
            refuse_stranger(pid);
        if (!mdn_study_recognises(&found, is_board ? MDN_BOARD_TAG : MDN_LEDGER_TAG))
            mdn_os_shared_detach(&found);
    }
    fclose(listing);
    if (!found.memory)
        mdn_cli_fail(EXIT_FAILURE,
                     "process %d is not running under Midden's profiler; start it with this "
                     "release's `midden profile`",
                     pid);
    return found;
}

/* The id of `midden profile` stands for its program's. */
static struct mdn_shared find_ledger(pid_t *pid)
{
    struct mdn_shared segment = find_segment(*pid);
    if (!mdn_study_recognises(&segment, MDN_BOARD_TAG))
        return segment;
    struct mdn_board *board = segment.memory;
    for (int tick = 0; tick < PATIENCE_TICKS && !mdn_load(&board->program_id); tick++)
        mdn_os_shared_wait((uint32_t *)&board->program_id, 0, TICK_NS);
    pid_t program = mdn_load(&board->program_id);
    if (program <= 0)
        mdn_cli_fail(EXIT_FAILURE, "process %d has not started its program", *pid);
    mdn_os_shared_detach(&segment);
    segment = find_segment(*pid = program);
    if (!mdn_study_recognises(&segment, MDN_LEDGER_TAG))
        mdn_cli_fail(EXIT_FAILURE, "process %d has no profile of its own", program);
    return segment;
}

static void await_answer(const struct mdn_shared *segment, pid_t pid)
{
    struct mdn_ledger *ledger = segment->memory;
    uint32_t ticket = __atomic_add_fetch(&ledger->asked, 1, __ATOMIC_ACQ_REL), answered;
    mdn_os_shared_wake(&ledger->asked);
    for (int tick = 0; (int32_t)((answered = mdn_load_acquire(&ledger->answered)) - ticket) < 0;
         tick++) {
        if (mdn_os_shared_status(segment).attachments <= 1 || mdn_load(&ledger->ending))
            mdn_cli_fail(EXIT_FAILURE, "process %d ended before it could answer", pid);
        if (tick > PATIENCE_TICKS && mdn_load(&ledger->heard) == answered)
            mdn_cli_fail(EXIT_FAILURE, "process %d does not answer; is it stopped?", pid);
        mdn_os_shared_wait(&ledger->answered, answered, TICK_NS);
    }
}

/* The process lets go of a graph once anybody has it, so of two that ask at once, one may have to
   ask again. */
static struct mdn_shared fetch_graph(const struct mdn_shared *segment, pid_t pid)
{
    struct mdn_ledger *ledger = segment->memory;
    struct mdn_shared graph = {0};
    int error = 0;
    for (int attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
        await_answer(segment, pid);
        int id = ledger->graph_id;
        error = id < 0 ? -id : mdn_os_shared_attach(&graph, id);
        __atomic_add_fetch(&ledger->taken, 1, __ATOMIC_RELEASE);
        mdn_os_shared_wake(&ledger->taken);
        if (!error && mdn_study_recognises(&graph, MDN_GRAPH_TAG))
            return graph;
        mdn_os_shared_detach(&graph);
        if (id < 0)
            break;
    }
    mdn_cli_fail(EXIT_FAILURE, "process %d cannot take a snapshot: %s", pid,
                 error == EDEADLK ? "one of its threads cannot be stopped" : strerror(error));
}

static uint64_t parse_number(const char *text, int radix, uint64_t most, const char *what)
{
    char *end;
    errno = 0;
    uint64_t number = strtoull(text, &end, radix);
    if (errno || *end || strchr(text, '-') || !number || number > most)
        mdn_command_misused(&mdn_command_snapshot, "'%s' is not %s", text, what);
    return number;
}

static int snapshot(int argc, char **argv)
{
    static const struct option options[] = {
        {"output", required_argument, NULL, 'o'},
        {"why", required_argument, NULL, OPTION_WHY},
        MDN_OPTION_HELP,
        {0},
    };
    const char *path = NULL;
    uint64_t asked = 0;
    int option;
    while ((option = mdn_command_next_option(&mdn_command_snapshot, argc, argv, "o:", options)) !=
           -1) {
        if (option == 'o')
            path = strcmp(optarg, "-") == 0 ? STANDARD_OUTPUT : optarg;
        else if (option == OPTION_WHY)
            asked = parse_number(optarg, 16, UINT64_MAX, "an address in hexadecimal");
    }
    if (optind + 1 != argc)
        mdn_command_misused(&mdn_command_snapshot, "name one process, by its id");
    pid_t pid = (pid_t)parse_number(argv[optind], 10, INT32_MAX, "a process id");
    struct mdn_shared ledger = find_ledger(&pid);
    if (path)
        mdn_output_promise(path);

    struct mdn_shared graph = fetch_graph(&ledger, pid);
    mdn_os_shared_detach(&ledger);
    struct mdn_symbols *symbols = mdn_symbols_create();
    struct mdn_profile profile = mdn_study_graph(symbols, &graph, MDN_AT_SNAPSHOT, asked);
    mdn_symbols_destroy(symbols);
    if (path)
        mdn_profile_write(&profile, path);
    if (asked && !profile.path.count)
        mdn_cli_fail(EXIT_FAILURE, "process %d has no block in use at 0x%" PRIx64, pid, asked);
    if (!path || (asked && strcmp(path, STANDARD_OUTPUT) != 0)) {
        struct mdn_report report = mdn_report_make(&profile, NULL);
        (asked ? mdn_report_path : mdn_report_text)(stdout, &report);
        mdn_report_free(&report);
    }
    mdn_profile_free(&profile);
    return EXIT_SUCCESS;
}

const struct mdn_command mdn_command_snapshot = {
    .name = "snapshot",
    .summary = "Take a profile of a process that is running under `midden profile`",
    .usage = "PID [-o FILE] [--why ADDRESS]",
    .help = "Stops the process for one pass over its heap, and lets it run on. PID is that of any\n"
            "process under `midden profile`, or of the command itself for its program.\n"
            "\n"
            "  -o, --output FILE   write the profile here; otherwise print its report\n"
            "  --why ADDRESS       print the path from a root to the block at this address\n"
            "  -h, --help          print this\n",
    .main = snapshot,
};
