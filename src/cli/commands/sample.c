/* midden sample: turns the sampler on or off in a running process. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/channel/inquirer.h"
#include "cli/command.h"
#include "profile/layout.h"

static uint64_t sample_bytes;

static const struct mdn_option options[] = {
    {"sample", "BYTES", "the mean distance between samples (64K); 1 takes every block",
     .size = &sample_bytes, .least = 1, .most = MDN_GIB,
     .expected = "a size from 1 to 1024M, such as 4096 or 512K"},
    {0},
};

static int sample(char **operands)
{
    bool starts = operands[0] && strcmp(operands[0], "start") == 0;
    if (!starts && (!operands[0] || strcmp(operands[0], "stop") != 0))
        mdn_command_misused("say 'start' or 'stop'");
    if (!operands[1] || operands[2])
        mdn_command_misused("name one process, by its id");
    if (!starts && sample_bytes)
        mdn_command_misused("--sample goes with 'start'");
    if (starts && !sample_bytes)
        sample_bytes = MDN_USUAL_SAMPLE_BYTES;
    pid_t pid = mdn_inquirer_parse_process(operands[1]);
    if (!mdn_inquirer_set_sampling(pid, sample_bytes) && !starts)
        fprintf(stderr, "midden: process %d was not sampling\n", pid);
    return EXIT_SUCCESS;
}

const struct mdn_command mdn_command_sample = {
    .name = "sample",
    .summary = "Start or stop recording where a running process allocates",
    .usage = "start|stop PID [--sample BYTES]",
    .description =
        "PID is under `midden run`, or is linked with libmidden-malloc. Between start and stop\n"
        "it notes the stacks of a sample of its allocations, and so do the children that it\n"
        "forks. `midden snapshot` shows them, and which are still live, then or later.\n",
    .options = options,
    .main = sample,
};
