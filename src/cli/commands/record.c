/* midden record: runs a program with its requests logged, then writes them as a trace. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/channel/transcribe.h"
#include "cli/command.h"
#include "cli/common/output.h"
#include "cli/launch/launch.h"

static struct {
    const char *output;
    bool follows_children;
    uint64_t most_requests;
} choices = {.most_requests = UINT64_MAX};

static const struct mdn_option options[] = {
    {"output", "FILE", "the trace to write", 'o', .text = &choices.output},
    {"children", NULL, "also write FILE.PID for each process that PROGRAM starts",
     .flag = &choices.follows_children},
    {"limit", "N", "keep only the first N requests", .whole = &choices.most_requests, .least = 1,
     .most = UINT64_MAX, .expected = "a number of requests"},
    {0},
};

/* A child that made no request gets no file. */
static void write_trace(const struct mdn_spool *spool, const struct mdn_log *log, bool is_child)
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

static void write_traces(struct mdn_spool *spool, pid_t program)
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
    write_trace(spool, &logs[own], false);
    for (size_t i = 0; choices.follows_children && i < spool->logs.count; i++)
        if (i != own && logs[i].is_first)
            write_trace(spool, &logs[i], true);
}

static int record(char **operands)
{
    if (!choices.output)
        mdn_command_misused("name the trace to write, with -o FILE");
    if (!*operands)
        mdn_command_misused("name a program to run");
    struct mdn_program program = mdn_program_find_for_study(operands);
    if (mdn_output_would_overwrite(choices.output, program.path))
        mdn_command_misused("the trace would overwrite the program, %s", choices.output);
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
    write_traces(&spool, ending.pid);
    mdn_launch_end_likewise(ending);
}

const struct mdn_command mdn_command_record = {
    .name = "record",
    .summary = "Write a program's allocation requests as a trace",
    .usage = "-o FILE [--children] [--limit N] PROGRAM [ARGS...]",
    .description =
        "Runs PROGRAM, and writes what all its threads ask of malloc and new as a .rep trace,\n"
        "for `midden replay`. Streams, signals and exit status are PROGRAM's own.\n",
    .options = options,
    .runs_program = true,
    .main = record,
};
