/* The start and end of libmidden-malloc. */
#include <errno.h>
#include <unistd.h>

#include "malloc/malloc.h"
#include "os/fallback.h"
#include "os/limits.h"
#include "os/print.h"
#include "os/settings.h"
#include "os/thread.h"

/* The library is linked to be initialised first, so that its fork handler takes its locks last.
   That is before libc has set `environ`, but glibc passes the environment to constructors. */
__attribute__((constructor(101))) static void start(int argc, char **argv, char **environment)
{
    (void)argc;
    (void)argv;
    mdn_malloc_start(environ ? environ : environment);
    if (mdn_settings.stats)
        mdn_print_outlive_close();
}

__attribute__((destructor(101))) static void print_stats(void)
{
    if (!mdn_settings.stats)
        return;
    struct mdn_usage usage = mdn_malloc_usage();
    mdn_print("malloc in %s[%d]: peak heap %s; at exit %s in use of %s held; "
              "the process has %s resident, apart from files",
              program_invocation_short_name, mdn_os_process_id(),
              mdn_size_text(usage.peak_held_bytes).text, mdn_size_text(usage.used_bytes).text,
              mdn_size_text(usage.held_bytes).text,
              mdn_size_text(mdn_os_footprint().private_bytes).text);
    mdn_fallback_print_counts();
}
