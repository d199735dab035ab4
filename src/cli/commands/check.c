/* midden check: runs a program on the checking allocator, and reports what that finds. */
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>

#include "cli/channel/check_server.h"
#include "cli/command.h"
#include "cli/common/clock.h"
#include "cli/common/memory.h"
#include "cli/common/output.h"
#include "cli/launch/launch.h"
#include "cli/reports/findings.h"

static struct {
    const char *json_path;
    MDN_LIST(const char *) rule_files;
    uint64_t findings_status, wait_seconds, depth;
    bool ignores_leaks, is_quiet;
    struct mdn_check_options checker;
} choices = {.findings_status = 23, .wait_seconds = 2, .checker = MDN_CHECK_DEFAULTS};

static void take_rule_file(const char *path)
{
    mdn_list_push(&choices.rule_files, path);
}

static const struct mdn_option options[] = {
    {"json", "FILE", "also write the findings to FILE", .text = &choices.json_path},
    {"error-exitcode", "N", "the status for findings; 0 keeps PROGRAM's own",
     .whole = &choices.findings_status, .most = 255},
    {"suppressions", "FILE", "leave out what a valgrind or LeakSanitizer file names",
     .take = take_rule_file},
    {"no-leaks", NULL, "do not look for leaks", .flag = &choices.ignores_leaks},
    {"guard", "N", "give up to N live blocks a guard page each (10240)",
     .whole = &choices.checker.guard_budget, .most = 100000000},
    {"align", "N",
     "align guarded blocks to 1, 2, 4 or 8 bytes, not 16, to catch\n"
     "reads of even one byte past the end",
     .whole = &choices.checker.alignment, .least = 1, .most = 16},
    {"depth", "N", "keep N frames of each stack (16)", .whole = &choices.depth, .least = 2,
     .most = MDN_STACK_MOST_FRAMES},
    {"wait", "SECONDS", "wait so long for children that outlive PROGRAM (2)",
     .whole = &choices.wait_seconds, .most = INT_MAX},
    {"quiet", NULL, "print nothing unless there are findings", 'q', .flag = &choices.is_quiet},
    {0},
};

static void apply_choices(struct mdn_findings *findings)
{
    for (size_t i = 0; i < choices.rule_files.count; i++) {
        if (mdn_output_would_overwrite(choices.json_path, choices.rule_files.at[i]))
            mdn_command_misused("--json would overwrite the suppressions, %s", choices.json_path);
        mdn_suppressions_read(&findings->suppressions, choices.rule_files.at[i]);
    }
    struct mdn_check_options *checker = &choices.checker;
    if (checker->alignment & (checker->alignment - 1))
        mdn_command_misused("--align takes 1, 2, 4, 8 or 16");
    checker->finds_leaks = !choices.ignores_leaks;
    checker->depth = choices.depth ? choices.depth
                                   : mdn_min(mdn_max(checker->depth, findings->suppressions.depth),
                                             MDN_STACK_MOST_FRAMES);
    findings->symbols = mdn_symbols_create();
    findings->on_finding = mdn_print_finding;
    findings->on_held = choices.is_quiet ? NULL : mdn_print_held_by_stack;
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

static int check(char **operands)
{
    static struct mdn_findings findings;
    apply_choices(&findings);
    if (!*operands)
        mdn_command_misused("name a program to check");
    struct mdn_program program = mdn_program_find_for_study(operands);
    mdn_launch_replace_libgc(&program);
    mdn_launch_preload("midden/libmidden-check.so");
    if (mdn_output_would_overwrite(choices.json_path, program.path))
        mdn_command_misused("--json would overwrite the program, %s", choices.json_path);
    if (choices.json_path)
        mdn_output_promise(choices.json_path);

    static struct mdn_server server;
    mdn_server_start(&server, &findings, choices.checker);
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    struct mdn_ending ending = mdn_launch_and_wait(&program);
    findings.has_survivors = !outwait_orphans(choices.wait_seconds);
    mdn_server_stop(&server);

    int signal = WIFSIGNALED(ending.wait_status) ? WTERMSIG(ending.wait_status) : 0;
    if (signal == SIGSEGV || signal == SIGBUS)
        mdn_findings_note_death(&findings, basename(program.argv[0]), ending.pid, signal);
    bool has_findings = findings.found.count > 0;
    if (has_findings || findings.unsearched || findings.lost_reports || findings.has_survivors ||
        !choices.is_quiet)
        mdn_print_summary(&findings);
    if (choices.json_path) {
        struct mdn_output output = mdn_output_open(choices.json_path);
        mdn_write_findings_json(output.stream, &findings);
        mdn_output_close(&output);
    }
    if (has_findings && choices.findings_status)
        return (int)choices.findings_status;
    mdn_launch_end_likewise(ending);
}

const struct mdn_command mdn_command_check = {
    .name = "check",
    .summary = "Find heap bugs and leaks in a program",
    .usage = "[OPTIONS] PROGRAM [ARGS...]",
    .description =
        "Runs PROGRAM, and every program that it starts, and reports overruns, uses of freed\n"
        "or uninitialised pointers, bad frees, crashes and leaks on standard error. The exit\n"
        "status is 23 if there are findings, and otherwise PROGRAM's own.\n",
    .options = options,
    .runs_program = true,
    .main = check,
};
