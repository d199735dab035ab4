/* midden run: becomes the program, with Midden's malloc and collector in place. */
#include "cli/command.h"
#include "cli/launch/launch.h"

#include <stddef.h>

static bool prints_stats, collects;

static const struct mdn_option options[] = {
    {"stats", NULL, "print a summary to standard error as each process exits",
     .flag = &prints_stats},
    {"collect", NULL, "also reclaim blocks from malloc that nothing points to", .flag = &collects},
    {0},
};

static int run(char **operands)
{
    if (!*operands)
        mdn_command_misused("name a program to run");
    if (prints_stats)
        mdn_launch_set("MIDDEN_STATS", "1");

    struct mdn_program program = mdn_program_find(operands);
    mdn_launch_replace_libgc(&program);
    mdn_launch_preload(collects ? "midden/libmidden-collect.so" : "libmidden-malloc.so.1");
    mdn_launch_exec(&program);
}

const struct mdn_command mdn_command_run = {
    .name = "run",
    .summary = "Run a program on Midden's malloc and collector",
    .usage = "[--stats] [--collect] PROGRAM [ARGS...]",
    .description =
        "Runs PROGRAM, and every program that it starts, on Midden's malloc. Those that use\n"
        "libgc get Midden's collector. Streams, signals and exit status are PROGRAM's own.\n",
    .options = options,
    .runs_program = true,
    .main = run,
};
