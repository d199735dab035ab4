/* midden profile: runs the program with the sampler inside it, and a keeper beside it. */
#include <string.h>

#include "cli/channel/keeper.h"
#include "cli/command.h"
#include "cli/common/output.h"
#include "cli/launch/launch.h"
#include "profile/layout.h"

#define DEFAULT_PATH "midden.profile"

static const char default_path[] = DEFAULT_PATH;
static const char *path = default_path;
static uint64_t sample_bytes = MDN_USUAL_SAMPLE_BYTES;

static const struct mdn_option options[] = {
    {"output", "FILE", "where to write it (" DEFAULT_PATH ")", 'o', .text = &path},
    {"sample", "BYTES", "the mean distance between samples (64K); 1 takes every block",
     .size = &sample_bytes, .least = 1, .most = MDN_GIB,
     .expected = "a size from 1 to 1024M, such as 4096 or 512K"},
    {0},
};

static int profile(char **operands)
{
    if (!*operands)
        mdn_command_misused("name a program to run");
    if (strcmp(path, "-") == 0)
        mdn_command_misused("standard output is the program's; name a file");

    struct mdn_program program = mdn_program_find_for_study(operands);
    if (mdn_output_would_overwrite(path, program.path))
        mdn_command_misused("the profile would overwrite the program, %s", path);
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
    .description =
        "Runs PROGRAM on Midden, samples its allocations, and writes a profile when it ends.\n"
        "Each other process that it starts is written to FILE.PID. `midden report` shows a\n"
        "profile, and `midden snapshot` takes one while the program runs.\n",
    .options = options,
    .runs_program = true,
    .main = profile,
};
