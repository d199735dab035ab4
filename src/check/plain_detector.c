#include "check/detector.h"

void mdn_detector_start(char **argv, char **environment)
{
    (void)argv, (void)environment;
}

void mdn_detector_start_thread(struct mdn_range stack)
{
    (void)stack;
}

void mdn_detector_end_thread(void)
{
}
