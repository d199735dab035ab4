/* midden check: runs a program on the checking allocator, and reports what that finds. */
#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>

#include "cli/check/server.h"
#include "cli/command.h"
#include "cli/common/clock.h"
#include "cli/common/memory.h"
#include "cli/common/output.h"
#include "cli/launch/launch.h"

enum { FINDINGS_STATUS = 23, MOST_GUARDS = 100000000, USUAL_WAIT_SECONDS = 2 };

enum {
    OPTION_JSON = 256,
    OPTION_ERROR_EXITCODE,
    OPTION_SUPPRESSIONS,
    OPTION_GUARD,
    OPTION_ALIGN,
    OPTION_DEPTH,
    OPTION_NO_LEAKS,
    OPTION_WAIT,
};

extern const struct mdn_command mdn_command_check;

struct request {
    const char *json_path;
    int findings_status;
    uint64_t wait_seconds;
    struct mdn_check_options options;
};

static uint64_t number_for(const char *option, uint64_t least, uint64_t most)
{
    char *end;
    errno = 0;
    uint64_t number = strtoull(optarg, &end, 10);
    if (*optarg < '0' || *optarg > '9' || *end || errno || number < least || number > most)
        mdn_command_misused(&mdn_command_check,
                            "--%s takes a whole number from %" PRIu64 " to %" PRIu64 ", not '%s'",
                            option, least, most, optarg);
    return number;
}

static struct request read_options(int argc, char **argv, struct mdn_findings *findings)
{
    static const struct option options[] = {
        {"json", required_argument, NULL, OPTION_JSON},
        {"error-exitcode", required_argument, NULL, OPTION_ERROR_EXITCODE},
        {"suppressions", required_argument, NULL, OPTION_SUPPRESSIONS},
        {"guard", required_argument, NULL, OPTION_GUARD},
        {"align", required_argument, NULL, OPTION_ALIGN},
        {"depth", required_argument, NULL, OPTION_DEPTH},
        {"no-leaks", no_argument, NULL, OPTION_NO_LEAKS},
        {"wait", required_argument, NULL, OPTION_WAIT},
        {"quiet", no_argument, NULL, 'q'},
        MDN_OPTION_HELP,
        {0},
    };
    struct request request = {NULL, FINDINGS_STATUS, USUAL_WAIT_SECONDS, MDN_CHECK_DEFAULTS};
    MDN_LIST(const char *) rule_files = {0};
    uint64_t depth = 0;
    int option;
    while ((option = mdn_command_next_option(&mdn_command_check, argc, argv, "+q", options)) !=
           -1) {
        if (option == OPTION_JSON)
            request.json_path = optarg;
        else if (option == OPTION_ERROR_EXITCODE)
            request.findings_status = (int)number_for("error-exitcode", 0, 255);
        else if (option == OPTION_SUPPRESSIONS)
            mdn_list_push(&rule_files, optarg);
        else if (option == OPTION_GUARD)
            request.options.guard_budget = number_for("guard", 0, MOST_GUARDS);
        else if (option == OPTION_ALIGN)
            request.options.alignment = number_for("align", 1, 16);
        else if (option == OPTION_DEPTH)
            depth = number_for("depth", 2, MDN_STACK_MOST_FRAMES);
        else if (option == OPTION_NO_LEAKS)
            request.options.finds_leaks = false;
        else if (option == OPTION_WAIT)
            request.wait_seconds = number_for("wait", 0, INT_MAX);
        else if (option == 'q')
            findings->quiet = true;
    }
    for (size_t i = 0; i < rule_files.count; i++) {
        if (mdn_output_would_overwrite(request.json_path, rule_files.at[i]))
            mdn_command_misused(&mdn_command_check, "--json would overwrite the suppressions, %s",
                                request.json_path);
        mdn_suppressions_read(&findings->suppressions, rule_files.at[i]);
    }
    free(rule_files.at);
    if (request.options.alignment & (request.options.alignment - 1))
        mdn_command_misused(&mdn_command_check, "--align takes 1, 2, 4, 8 or 16");
    if (optind == argc)
        mdn_command_misused(&mdn_command_check, "name a program to check");
    request.options.depth =
        depth ? depth
              : mdn_min(mdn_max(request.options.depth, findings->suppressions.depth),
                        MDN_STACK_MOST_FRAMES);
    return request;
}

static void write_json(const struct mdn_findings *findings, const char *path)
{
    json_t *document = mdn_findings_document(findings);
    struct mdn_output output = mdn_output_open(path);
    json_dumpf(document, output.stream, JSON_INDENT(1));
    fputc('\n', output.stream);
    mdn_output_close(&output);
    json_decref(document);
}

/* Children that outlive the program become ours. False if some are still there when the time is
   up, or the user's patience is. */
static bool outwait_orphans(uint64_t seconds)
{
    sigset_t awaited, before;
    sigemptyset(&awaited);
    sigaddset(&awaited, SIGCHLD);
    sigaddset(&awaited, SIGINT);
    sigaddset(&awaited, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &awaited, &before);
    uint64_t deadline_ns = mdn_clock_ns(CLOCK_MONOTONIC) + seconds * MDN_NS_PER_SECOND;
    pid_t ended;
    while ((ended = waitpid(-1, NULL, WNOHANG)) >= 0) {
        uint64_t left_ns = mdn_excess(deadline_ns, mdn_clock_ns(CLOCK_MONOTONIC));
        struct timespec left = {(time_t)(left_ns / MDN_NS_PER_SECOND),
                                (long)(left_ns % MDN_NS_PER_SECOND)};
        if (!ended && sigtimedwait(&awaited, NULL, &left) != SIGCHLD)
            break;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return ended < 0;
}

static int check(int argc, char **argv)
{
    static struct mdn_findings findings;
    mdn_findings_start(&findings);
    struct request request = read_options(argc, argv, &findings);
    struct mdn_program program = mdn_program_find_for_study(argv + optind);
    mdn_launch_replace_libgc(&program);
    mdn_launch_preload("midden/" MDN_CHECK_LIBRARY);
    if (mdn_output_would_overwrite(request.json_path, program.path))
        mdn_command_misused(&mdn_command_check, "--json would overwrite the program, %s",
                            request.json_path);
    if (request.json_path)
        mdn_output_promise(request.json_path);

    static struct mdn_server server;
    mdn_server_start(&server, &findings, request.options);
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    struct mdn_ending ending = mdn_launch_and_wait(&program);
    findings.has_survivors = !outwait_orphans(request.wait_seconds);
    mdn_server_stop(&server);

    int signal = WIFSIGNALED(ending.wait_status) ? WTERMSIG(ending.wait_status) : 0;
    if (signal == SIGSEGV || signal == SIGBUS)
        mdn_findings_note_death(&findings, basename(program.argv[0]), ending.pid, signal);
    bool has_findings = json_array_size(findings.found) > 0;
    if (has_findings || findings.unsearched || findings.lost_reports || findings.has_survivors ||
        !findings.quiet)
        mdn_print_summary(&findings);
    if (request.json_path)
        write_json(&findings, request.json_path);
    if (has_findings && request.findings_status)
        return request.findings_status;
    mdn_launch_end_likewise(ending);
}

const struct mdn_command mdn_command_check = {
    .name = "check",
    .summary = "Find heap bugs and leaks in a program",
    .usage = "[OPTIONS] PROGRAM [ARGS...]",
    .help = "Runs PROGRAM, and every program that it starts, and reports overruns, uses of freed\n"
            "or uninitialised pointers, bad frees, crashes and leaks on standard error. The exit\n"
            "status is 23 if there are findings, and otherwise PROGRAM's own.\n"
            "\n"
            "  --json FILE           also write the findings to FILE\n"
            "  --error-exitcode N    the status for findings; 0 keeps PROGRAM's own\n"
            "  --suppressions FILE   leave out what a valgrind or LeakSanitizer file names\n"
            "  --no-leaks            do not look for leaks\n"
            "  --guard N             give up to N live blocks a guard page each (10240)\n"
            "  --align N             align guarded blocks to 1, 2, 4 or 8 bytes, not 16, to catch\n"
            "                        reads of even one byte past the end\n"
            "  --depth N             keep N frames of each stack (16)\n"
            "  --wait SECONDS        wait so long for children that outlive PROGRAM (2)\n"
            "  -q, --quiet           print nothing unless there are findings\n"
            "  -h, --help            print this\n",
    .main = check,
};
