/* A terminal gets one line that is redrawn; a log gets a new line now and then. */
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "cli/analysis/replay/trial.h"
#include "cli/common/clock.h"

enum { FIRST_MS = 1000, TERMINAL_MS = 100, LOG_MS = 3000 };

static uint64_t due_ms;
static bool is_on_screen;

void mdn_progress_show(const struct mdn_trial *trial, const char *activity, size_t done)
{
    uint64_t now_ms = mdn_clock_ns(CLOCK_MONOTONIC) / 1000000;
    if (!due_ms)
        due_ms = now_ms + FIRST_MS;
    if (now_ms < due_ms)
        return;
    is_on_screen = isatty(STDERR_FILENO);
    due_ms = now_ms + (is_on_screen ? TERMINAL_MS : LOG_MS);
    size_t count = trial->trace->request_count;
    fprintf(stderr, "midden: %s %.24s on %s: %zu%%%s", activity, basename(trial->trace->path),
            trial->policy->name, count ? 100 * done / count : 100,
            is_on_screen ? "\033[K\r" : "\n");
}

void mdn_progress_clear(void)
{
    if (is_on_screen)
        fputs("\033[K", stderr);
    is_on_screen = false;
}
