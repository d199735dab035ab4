/* midden run: becomes the program, with Midden's malloc and collector in place. */
#include "cli/command.h"
#include "cli/launch/launch.h"

#include <stddef.h>

enum { OPTION_STATS = 256, OPTION_COLLECT };

extern const struct mdn_command mdn_command_run;

static int run(int argc, char **argv)
{
    static const struct option options[] = {
        {"stats", no_argument, NULL, OPTION_STATS},
        {"collect", no_argument, NULL, OPTION_COLLECT},
        MDN_OPTION_HELP,
        {0},
    };
    const char *allocator = "libmidden-malloc.so.1";
    int option;
    while ((option = mdn_command_next_option(&mdn_command_run, argc, argv, "+", options)) != -1) {
        if (option == OPTION_STATS)
            mdn_launch_set("MIDDEN_STATS", "1");
        else if (option == OPTION_COLLECT)
            allocator = "midden/libmidden-collect.so";
    }
    if (optind == argc)
        mdn_command_misused(&mdn_command_run, "name a program to run");

    struct mdn_program program = mdn_program_find(argv + optind);
    mdn_launch_replace_libgc(&program);
    mdn_launch_preload(allocator);
    mdn_launch_exec(&program);
}

const struct mdn_command mdn_command_run = {
    .name = "run",
    .summary = "Run a program on Midden's malloc and collector",
    .usage = "[--stats] [--collect] PROGRAM [ARGS...]",
    .help = "Runs PROGRAM, and every program that it starts, on Midden's malloc. Those that use\n"
            "libgc get Midden's collector. Streams, signals and exit status are PROGRAM's own.\n"
            "\n"
            "  --stats      print a summary to standard error as each process exits\n"
            "  --collect    also reclaim blocks from malloc that nothing points to\n"
            "  -h, --help   print this\n",
    .main = run,
};
