/* midden record: runs a program with its requests logged, then writes them as a trace. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/output.h"
#include "cli/launch/launch.h"
#include "cli/record/transcribe.h"
#include "record/events.h"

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

/* An old trace keeps its contents until there is a new one to write. */
static FILE *open_trace(const char *path)
{
    int file = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
    return file < 0 ? NULL : fdopen(file, "w");
}

static char *make_log_folder(void)
{
    const char *parent = getenv("TMPDIR");
    char *pattern = mdn_cli_format("%s/midden-record-XXXXXX", parent && *parent ? parent : "/tmp");
    /* In full, since the program may change its directory. */
    char *folder = mkdtemp(pattern) ? realpath(pattern, NULL) : NULL;
    if (!folder)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot make %s: %s", pattern, strerror(errno));
    free(pattern);
    return folder;
}

/* Opens the trace if it is NULL, and closes it. Says what happened; false if that was bad. */
static bool write_trace(FILE *log, FILE *trace, const char *path, uint64_t most_requests)
{
    struct mdn_transcript transcript = mdn_transcript_measure(log, most_requests);
    if (!trace && !transcript.requests && !transcript.trouble)
        return true;
    if (!trace)
        trace = open_trace(path);
    struct stat status;
    bool is_written = trace && fstat(fileno(trace), &status) == 0 &&
                      (!S_ISREG(status.st_mode) || ftruncate(fileno(trace), 0) == 0);
    if (is_written) {
        mdn_transcript_write(log, &transcript, trace);
        is_written = !ferror(trace);
    }
    if ((trace && fclose(trace) != 0) || !is_written) {
        fprintf(stderr, "midden: cannot write %s: %s\n", path, strerror(errno));
        return false;
    }
    fprintf(stderr, "midden: wrote %" PRIu64 " requests to %s\n", transcript.requests, path);
    if (transcript.trouble)
        fprintf(stderr, "midden: %s ends early: %s\n", path, transcript.trouble);
    return !transcript.trouble;
}

/* Removes the folder as it goes. */
static bool write_traces(const char *folder, pid_t program, FILE *trace, struct choices choices)
{
    bool all_went_well = true, found_program = false;
    DIR *logs = opendir(folder);
    for (const struct dirent *entry; logs && (entry = readdir(logs));) {
        long pid = strtol(entry->d_name, NULL, 10);
        char *log_path = mdn_cli_format("%s/%s", folder, entry->d_name);
        FILE *log = pid ? fopen(log_path, "re") : NULL;
        if (log && pid == program) {
            found_program = true;
            all_went_well &= write_trace(log, trace, choices.output, choices.most_requests);
        } else if (log && choices.follows_children) {
            char *path = mdn_cli_format("%s.%ld", choices.output, pid);
            all_went_well &= write_trace(log, NULL, path, choices.most_requests);
            free(path);
        }
        if (log)
            fclose(log);
        unlink(log_path);
        free(log_path);
    }
    if (logs)
        closedir(logs);
    rmdir(folder);
    if (!found_program)
        fputs("midden: nothing was recorded: the program never started its log\n", stderr);
    return all_went_well && found_program;
}

static int record(int argc, char **argv)
{
    struct choices choices = parse_options(argc, argv);
    struct mdn_program program = mdn_program_find(argv + optind);
    if (mdn_output_would_overwrite(choices.output, program.path))
        mdn_command_misused(&mdn_command_record, "the trace would overwrite the program, %s",
                            choices.output);
    mdn_launch_preload("midden/libmidden-record.so");
    FILE *trace = open_trace(choices.output);
    if (!trace)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot write %s: %s", choices.output, strerror(errno));

    char *folder = make_log_folder();
    char *request = mdn_cli_format("%d:%s", choices.follows_children ? 0 : getpid(), folder);
    mdn_launch_set(MDN_RECORD_VARIABLE, request);
    free(request);
    /* Starting that thread allocates, and the trace should hold only the program's requests. */
    mdn_launch_set("MIDDEN_PURGE_THREAD", "0");

    struct mdn_ending ending = mdn_launch_and_wait(&program);
    /* A write that fails must not kill us before the logs are removed. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    bool all_went_well = write_traces(folder, ending.pid, trace, choices);
    free(folder);
    if (!all_went_well && ending.wait_status == 0)
        return MDN_EXIT_OWN_FAILURE;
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
