/* midden profile: runs the program with the sampler inside it, and a keeper beside it. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/output.h"
#include "cli/launch/launch.h"
#include "cli/profile/keeper.h"

#define DEFAULT_PATH "midden.profile"
#define DEFAULT_SAMPLE_BYTES (64 * MDN_KIB)

enum { OPTION_SAMPLE = 256 };

extern const struct mdn_command mdn_command_profile;

static uint64_t parse_sample_bytes(const char *text)
{
    static const char *const units[] = {"", "k", "m", "b", "kb", "mb", "b", "kib", "mib"};
    char *unit;
    uint64_t number = strtoull(text, &unit, 10);
    for (size_t i = 0; i < MDN_COUNT(units) && *text >= '0' && *text <= '9'; i++)
        if (strcasecmp(unit, units[i]) == 0 && number && number <= MDN_GIB >> 10 * (i % 3))
            return number << 10 * (i % 3);
    mdn_command_misused(&mdn_command_profile,
                        "--sample takes a size from 1 to 1024M, such as 4096 or 512K, not '%s'",
                        text);
}

static int profile(int argc, char **argv)
{
    static const struct option options[] = {
        {"output", required_argument, NULL, 'o'},
        {"sample", required_argument, NULL, OPTION_SAMPLE},
        MDN_OPTION_HELP,
        {0},
    };
    static const char default_path[] = DEFAULT_PATH;
    const char *path = default_path;
    uint64_t sample_bytes = DEFAULT_SAMPLE_BYTES;
    int option;
    while ((option = mdn_command_next_option(&mdn_command_profile, argc, argv, "+o:", options)) !=
           -1) {
        if (option == 'o')
            path = optarg;
        else if (option == OPTION_SAMPLE)
            sample_bytes = parse_sample_bytes(optarg);
    }
    if (optind == argc)
        mdn_command_misused(&mdn_command_profile, "name a program to run");
    if (strcmp(path, "-") == 0)
        mdn_command_misused(&mdn_command_profile, "standard output is the program's; name a file");

    struct mdn_program program = mdn_program_find_for_study(argv + optind);
    if (mdn_output_would_overwrite(path, program.path))
        mdn_command_misused(&mdn_command_profile, "the profile would overwrite the program, %s",
                            path);
    mdn_output_check(path);
    mdn_launch_replace_libgc(&program);
    mdn_launch_preload("midden/libmidden-profile.so");
    struct mdn_keeper keeper = mdn_keeper_start(path, sample_bytes);

    struct mdn_ending ending = mdn_launch_and_wait(&program);
    enum mdn_keeper_verdict verdict = mdn_keeper_finish(&keeper);
    if (verdict == MDN_NONE_PROFILED)
        fprintf(stderr, "midden: there is no profile, since %s did not start\n", program.path);
    if (verdict == MDN_ALL_WRITTEN && path == default_path)
        fputs("midden: to see the profile, run `midden report " DEFAULT_PATH "`\n", stderr);
    if (verdict != MDN_ALL_WRITTEN && ending.wait_status == 0)
        return MDN_EXIT_OWN_FAILURE;
    mdn_launch_end_likewise(ending);
}

const struct mdn_command mdn_command_profile = {
    .name = "profile",
    .summary = "Run a program, and record what it allocates and who holds it",
    .usage = "[-o FILE] [--sample BYTES] PROGRAM [ARGS...]",
    .help = "Runs PROGRAM on Midden, samples its allocations, and writes a profile when it ends.\n"
            "Each other process that it starts is written to FILE.PID. `midden report` shows a\n"
            "profile, and `midden snapshot` takes one while the program runs.\n"
            "\n"
            "  -o, --output FILE   where to write it (" DEFAULT_PATH ")\n"
            "  --sample BYTES      the mean distance between samples (64K); 1 takes every block\n"
            "  -h, --help          print this\n",
    .main = profile,
};
