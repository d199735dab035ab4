/* What runs as the library is loaded, across a fork, and at exit. */
#include <errno.h>

#include "gc/bins.h"
#include "gc/space.h"
#include "heap/fork.h"
#include "os/fallback.h"
#include "os/print.h"
#include "os/settings.h"
#include "os/thread.h"

static void after_fork(bool in_child)
{
    if (!in_child)
        return;
    mdn_mark_forget_helpers();
    mdn_gc_forget_locked_calls();
}

/* Nothing is collected before this has run. It comes before a static program's own constructors. */
__attribute__((constructor(102))) static void start_library(void)
{
    static struct mdn_fork_client fork_client = {.after = after_fork};
    mdn_world_lock();
    if (!mdn_gc.has_settings)
        mdn_gc_apply_settings();
    mdn_world_unlock();
    mdn_fork_add_client(&fork_client);
    mdn_world_start(mdn_gc_release_thread);
    if (mdn_settings.stats)
        mdn_print_outlive_close();
}

/* Calling this is also what links a static program with this file. */
bool mdn_gc_library_has_started(void)
{
    return mdn_world_has_started();
}

__attribute__((destructor(102))) static void print_stats(void)
{
    struct midden_host_usage usage;
    if (!mdn_settings.stats || !mdn_gc.started)
        return;
    mdn_world_lock();
    mdn_gc_space_finish_sweep();
    midden_host_get_usage(&usage);
    mdn_world_unlock();
    const struct midden_gc_stats stats = usage.totals;
    mdn_print("collector in %s[%d]: %zu collections reclaimed %s of %s allocated; peak heap %s; "
              "paused %zu ms in all, %zu.%zu ms at longest",
              program_invocation_short_name, mdn_os_process_id(), (size_t)stats.collections,
              mdn_size_text(stats.reclaimed_bytes).text, mdn_size_text(stats.allocated_bytes).text,
              mdn_size_text(stats.peak_heap_bytes).text,
              (size_t)(stats.total_pause_ns / MDN_NS_PER_MS),
              (size_t)(stats.longest_pause_ns / MDN_NS_PER_MS),
              (size_t)(stats.longest_pause_ns * 10 / MDN_NS_PER_MS % 10));
    mdn_fallback_print_counts();
}
