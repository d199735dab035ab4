/* midden check: runs a program on the checking allocator, and reports what that finds. */
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "cli/channel/check_server.h"
#include "cli/command.h"
#include "cli/common/clock.h"
#include "cli/common/memory.h"
#include "cli/common/output.h"
#include "cli/common/text.h"
#include "cli/launch/debugger.h"
#include "cli/launch/launch.h"
#include "cli/reports/findings.h"

static struct {
    const char *json_path;
    MDN_LIST(const char *) rule_files;
    uint64_t findings_status, wait_seconds, depth, guard_budget, alignment;
    bool ignores_leaks, is_quiet, traps, explains;
    enum mdn_bounds bounds;
} choices = {.findings_status = MDN_FINDINGS_STATUS, .wait_seconds = 2, .guard_budget = UINT64_MAX};

static struct mdn_findings findings = {.suppressions.failure_status = MDN_EXIT_USAGE,
                                       .options = MDN_CHECK_DEFAULTS,
                                       .ignored_kinds = 1 << MDN_KIND_ABSURD_SIZE};
static struct mdn_server server;

static void take_bounds(const char *side)
{
    if (!mdn_parse_bounds(side, &choices.bounds))
        mdn_command_misused("--exact takes 'after' or 'before', not '%s'", side);
}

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
    {"exact", "SIDE",
     "catch an access one byte past any block, at its line;\nwith --exact=before, one byte before "
     "it",
     .take = take_bounds, .default_value = "after"},
    {"trap", NULL, "raise SIGTRAP after each finding, to stop in a debugger",
     .flag = &choices.traps},
    {"no-leaks", NULL, "do not look for leaks", .flag = &choices.ignores_leaks},
    {"guard", "N", "give up to N live blocks a guard page each (10240)",
     .whole = &choices.guard_budget, .most = 100000000},
    {"align", "N",
     "align guarded blocks to 1, 2, 4 or 8 bytes, not 16, to catch\n"
     "reads of even one byte past the end",
     .whole = &choices.alignment, .least = 1, .most = 16},
    {"depth", "N", "keep N frames of each stack (16)", .whole = &choices.depth, .least = 2,
     .most = MDN_STACK_MOST_FRAMES},
    {"wait", "SECONDS", "wait so long for children that outlive PROGRAM (2)",
     .whole = &choices.wait_seconds, .most = INT_MAX},
    {"quiet", NULL, "print nothing unless there are findings", 'q', .flag = &choices.is_quiet},
    {"explain", NULL,
     "print one report from standard input; a program from\n`midden cc` runs this when it is run "
     "by "
     "itself",
     .flag = &choices.explains},
    {0},
};

static void on_error(struct mdn_news *news, const struct mdn_finding *error)
{
    mdn_print_finding(error);
    if (choices.traps)
        news->reply.order = MDN_ORDER_TRAP;
}

static void on_death(struct mdn_news *news, const struct mdn_death *death)
{
    bool is_first = news->process == findings.all_processes.at[0];
    bool is_own_trap = choices.traps && death->record.signal == SIGTRAP;
    if (!death->is_finding && !is_own_trap &&
        (!choices.is_quiet || (is_first && mdn_signal_is_crash(death->record.signal))))
        mdn_print_death(death);
}

static void on_trace(struct mdn_news *news, const struct mdn_backtrace *stack)
{
    mdn_print_trace(news->process, stack);
}

static void on_heap(struct mdn_news *news)
{
    size_t found = findings.found.count, held = findings.held_by_stack.count;
    mdn_findings_take_leaks(&findings, news);
    /* A program may ask for a search at any time, and is told whether it found anything. */
    if (found == findings.found.count)
        news->reply.verdict = MDN_VERDICT_SUPPRESSED;
    while (found < findings.found.count)
        mdn_print_finding(&findings.found.at[found++]);
    if (held < findings.held_by_stack.count && !choices.is_quiet)
        mdn_print_held_by_stack(&findings.held_by_stack.at[held]);
    if (server.is_debugged && news->process == findings.all_processes.at[0] &&
        news->process->has_ended && found && choices.findings_status)
        news->reply =
            (struct mdn_reply){.order = MDN_ORDER_EXIT, .status = (uint8_t)choices.findings_status};
}

/* As LeakSanitizer does, it takes the last, and parts them at spaces, colons and commas. */
static void read_sanitizer_rules(void)
{
    const char *settings = getenv("LSAN_OPTIONS");
    char *copy = mdn_cli_format("%s", settings ? settings : ""), *path = NULL;
    for (char *rest = copy, *setting; (setting = strsep(&rest, " :,\t\n"));)
        if (mdn_text_begins(setting, "suppressions="))
            path = setting + strlen("suppressions=");
    if (path && access(path, R_OK) == 0)
        mdn_list_push(&choices.rule_files, path);
    else
        free(copy);
}

static void read_rules(void)
{
    /* GoogleTest has its users give this name to the suites whose children are meant to crash. */
    mdn_suppressions_add_own(&findings.suppressions, NULL,
                             "bad-pointer:DeathTest_*_Test::TestBody");
    read_sanitizer_rules();
    for (size_t i = 0; i < choices.rule_files.count; i++) {
        if (mdn_output_would_overwrite(choices.json_path, choices.rule_files.at[i]))
            mdn_command_misused("--json would overwrite the suppressions, %s", choices.json_path);
        mdn_suppressions_read(&findings.suppressions, choices.rule_files.at[i]);
    }
}

static void apply_choices(void)
{
    read_rules();
    struct mdn_check_options *checker = &findings.options;
    if (choices.alignment & (choices.alignment - 1))
        mdn_command_misused("--align takes 1, 2, 4, 8 or 16");
    mdn_set_bounds(checker, choices.bounds, choices.alignment);
    if (choices.guard_budget != UINT64_MAX) {
        checker->guard_budget = choices.guard_budget;
        checker->guards_all = false;
    }
    checker->finds_leaks = !choices.ignores_leaks;
    checker->depth = choices.depth ? choices.depth
                                   : mdn_min(mdn_max(checker->depth, findings.suppressions.depth),
                                             MDN_STACK_MOST_FRAMES);
    findings.symbols = mdn_symbols_create();
    findings.listener = (struct mdn_listener){NULL, on_error, on_death, on_heap, on_trace};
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

/* The other end of check/reporter.h. */
static int explain(void)
{
    struct stat input;
    if (fstat(STDIN_FILENO, &input) != 0 || !S_ISSOCK(input.st_mode))
        mdn_command_misused("--explain is only for programs from `midden cc` to use");
    choices.is_quiet = true;
    struct mdn_reply reply = mdn_server_take_report(&findings, stdin);
    if (findings.lost_reports)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "the report is cut short, or from another version");
    if (findings.found.count) {
        mdn_print_lone_summary(&findings);
        reply.order = MDN_ORDER_EXIT;
        reply.status = MDN_FINDINGS_STATUS;
    }
    return write(STDIN_FILENO, &reply, sizeof reply) == sizeof reply ? 0 : MDN_EXIT_OWN_FAILURE;
}

static int check(char **operands)
{
    apply_choices();
    if (choices.explains)
        return explain();
    if (!*operands)
        mdn_command_misused("name a program to check");
    struct mdn_program program = mdn_program_find_for_study(operands);
    if (mdn_output_would_overwrite(choices.json_path, program.path))
        mdn_command_misused("--json would overwrite the program, %s", choices.json_path);
    if (choices.json_path)
        mdn_output_promise(choices.json_path);

    prctl(PR_SET_CHILD_SUBREAPER, !mdn_debugger_is_attached());
    struct mdn_ending ending = mdn_server_run(&server, &findings, &program);
    findings.has_survivors = !outwait_orphans(choices.wait_seconds);
    mdn_server_stop(&server);

    if (WIFSIGNALED(ending.wait_status))
        mdn_findings_note_death(&findings, WTERMSIG(ending.wait_status));
    bool has_findings = findings.found.count > 0;
    bool may_be_misled = ending.wait_status && findings.misaligned_blocks && choices.bounds;
    if (has_findings || may_be_misled || findings.unsearched || findings.lost_reports ||
        findings.has_survivors || !choices.is_quiet)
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
