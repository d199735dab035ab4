/* midden record: runs a program with its requests logged, then writes them as a trace. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/output.h"
#include "cli/launch/launch.h"
#include "cli/record/transcribe.h"

enum { OPTION_CHILDREN = 256, OPTION_LIMIT };

extern const struct mdn_command mdn_command_record;

struct choices {
    const char *output;
    bool follows_children;
    uint64_t most_requests;
};

static struct choices parse_options(int argc, char **argv)
{
    static const struct option options[] = {
        {"output", required_argument, NULL, 'o'},
        {"children", no_argument, NULL, OPTION_CHILDREN},
        {"limit", required_argument, NULL, OPTION_LIMIT},
        MDN_OPTION_HELP,
        {0},
    };
    const struct mdn_command *command = &mdn_command_record;
    struct choices choices = {.most_requests = UINT64_MAX};
    int option;
    while ((option = mdn_command_next_option(command, argc, argv, "+o:", options)) != -1) {
        if (option == 'o') {
            choices.output = optarg;
        } else if (option == OPTION_CHILDREN) {
            choices.follows_children = true;
        } else {
            choices.most_requests = strtoull(optarg, NULL, 10);
            if (optarg[strspn(optarg, "0123456789")] || !choices.most_requests)
                mdn_command_misused(command, "--limit takes a number of requests, not '%s'",
                                    optarg);
        }
    }
    if (!choices.output)
        mdn_command_misused(command, "name the trace to write, with -o FILE");
    if (optind == argc)
        mdn_command_misused(command, "name a program to run");
    return choices;
}

/* A child that made no request gets no file. */
static void write_trace(const struct mdn_spool *spool, const struct mdn_log *log, bool is_child,
                        struct choices choices)
{
    struct mdn_transcript transcript = mdn_transcript_measure(spool, log, choices.most_requests);
    if (is_child && !transcript.requests)
        return;
    char *child_path = is_child ? mdn_cli_format("%s.%d", choices.output, log->pid) : NULL;
    struct mdn_output output = mdn_output_open(is_child ? child_path : choices.output);
    mdn_transcript_write(spool, log, &transcript, output.stream);
    mdn_output_close(&output);
    fprintf(stderr, "midden: wrote %" PRIu64 " requests to %s\n", transcript.requests, output.name);
    free(child_path);
}

static void write_traces(struct mdn_spool *spool, pid_t program, struct choices choices)
{
    if (mdn_inbox_close(&spool->inbox))
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE,
                     "cannot write %s: too many processes were killed as they wrote to the log",
                     choices.output);
    if (spool->error)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot write %s: its log, in %s, could not grow: %s",
                     choices.output, mdn_scratch_folder(), strerror(spool->error));
    const struct mdn_log *logs = spool->logs.at;
    size_t own = 0;
    while (own < spool->logs.count && logs[own].pid != program)
        own++;
    if (own == spool->logs.count)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE,
                     "nothing was recorded: the program never started its log");
    write_trace(spool, &logs[own], false, choices);
    for (size_t i = 0; choices.follows_children && i < spool->logs.count; i++)
        if (i != own && logs[i].is_first)
            write_trace(spool, &logs[i], true, choices);
}

static int record(int argc, char **argv)
{
    struct choices choices = parse_options(argc, argv);
    struct mdn_program program = mdn_program_find_for_study(argv + optind);
    if (mdn_output_would_overwrite(choices.output, program.path))
        mdn_command_misused(&mdn_command_record, "the trace would overwrite the program, %s",
                            choices.output);
    if (choices.follows_children && mdn_output_is_stream(choices.output)) {
        fprintf(stderr,
                "midden: children are not recorded, since %s is no file to put theirs beside\n",
                choices.output);
        choices.follows_children = false;
    }
    mdn_launch_preload("midden/libmidden-record.so");
    mdn_output_promise(choices.output);

    static struct mdn_spool spool;
    mdn_spool_open(&spool, choices.follows_children ? 0 : getpid(), choices.most_requests);
    /* Starting that thread allocates, and the trace should hold only the program's requests. */
    mdn_launch_set("MIDDEN_PURGE_THREAD", "0");

    struct mdn_ending ending = mdn_launch_and_wait(&program);
    if (ending.wait_status != 0)
        mdn_launch_keep_failure(ending);
    write_traces(&spool, ending.pid, choices);
    mdn_launch_end_likewise(ending);
}

const struct mdn_command mdn_command_record = {
    .name = "record",
    .summary = "Write a program's allocation requests as a trace",
    .usage = "-o FILE [--children] [--limit N] PROGRAM [ARGS...]",
    .help = "Runs PROGRAM, and writes what all its threads ask of malloc and new as a .rep trace,\n"
            "for `midden replay`. Streams, signals and exit status are PROGRAM's own.\n"
            "\n"
            "  -o, --output FILE   the trace to write\n"
            "  --children          also write FILE.PID for each process that PROGRAM starts\n"
            "  --limit N           keep only the first N requests\n"
            "  -h, --help          print this\n",
    .main = record,
};
