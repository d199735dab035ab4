/* midden run: becomes the program, with Midden's malloc and collector in place. */
#include "cli/command.h"
#include "cli/common/number.h"
#include "cli/launch/launch.h"

#include <stdlib.h>

static bool prints_stats, collects, is_safe;
static uint64_t guard_every;

/* The libraries take plain decimals, to the nanosecond. */
static void set_pause_target(const char *value)
{
    double ms;
    if (!mdn_parse_decimal(value, &ms) || ms > 60000 || (ms > 0 && ms < 0.001))
        mdn_command_misused("--pause takes milliseconds, such as 1 or 0.5, from 0.001 to 60000, "
                            "or 0 for no target, not '%s'",
                            value);
    char *text = mdn_cli_format("%.6f", ms);
    mdn_launch_set("MIDDEN_GC_PAUSE_MS", text);
    free(text);
}

static const struct mdn_option options[] = {
    {"stats", NULL, "print a summary to standard error as each process exits",
     .flag = &prints_stats},
    {"collect", NULL, "also reclaim blocks from malloc that nothing points to", .flag = &collects},
    {"safe", NULL, "never reuse a freed block while something points to it", .flag = &is_safe},
    {"guard", "N", "put one allocation in N between guard pages (5000)", .whole = &guard_every,
     .least = 1, .most = INT32_MAX, .default_value = "5000"},
    {"pause", "MS", "aim to have the collector hold no thread for over MS milliseconds",
     .take = set_pause_target},
    {0},
};

static int run(char **operands)
{
    if (!*operands)
        mdn_command_misused("name a program to run");
    if (collects && is_safe)
        mdn_command_misused("--collect and --safe each bring their own malloc; choose one");
    if (guard_every && (collects || is_safe))
        mdn_command_misused("--guard goes with neither --collect nor --safe");
    if (prints_stats)
        mdn_launch_set("MIDDEN_STATS", "1");
    if (guard_every)
        mdn_launch_set("MIDDEN_GUARD_EVERY", mdn_cli_format("%zu", (size_t)guard_every));

    struct mdn_program program = mdn_program_find(operands);
    mdn_launch_replace_libgc(&program);
    mdn_launch_preload(collects  ? "midden/libmidden-collect.so"
                       : is_safe ? "libmidden-safe.so.1"
                                 : "libmidden-malloc.so.1");
    mdn_launch_exec(&program);
}

const struct mdn_command mdn_command_run = {
    .name = "run",
    .summary = "Run a program on Midden's malloc and collector",
    .usage = "[--stats] [--collect | --safe | --guard[=N]] [--pause MS] PROGRAM [ARGS...]",
    .description =
        "Runs PROGRAM, and every program that it starts, on Midden's malloc. Those that use\n"
        "libgc get Midden's collector. Streams, signals and exit status are PROGRAM's own.\n",
    .options = options,
    .runs_program = true,
    .main = run,
};
