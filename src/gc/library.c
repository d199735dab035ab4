/* What runs as the library is loaded, across a fork, and at exit. */
#include <errno.h>
#include <stdio.h>

#include "gc/bins.h"
#include "gc/cycle.h"
#include "heap/fork.h"
#include "os/fallback.h"
#include "os/print.h"
#include "os/settings.h"
#include "os/thread.h"

/* The world lock is held. The child must not inherit a marker in mid-step. */
static void before_fork(void)
{
    mdn_gc_recall_marker();
}

static void after_fork(bool in_child)
{
    if (!in_child)
        return;
    mdn_mark_forget_helpers();
    mdn_gc_cycle_after_fork();
    mdn_gc_forget_locked_calls();
}

/* Nothing is collected before this has run. It comes before a static program's own constructors. */
__attribute__((constructor(102))) static void start_library(void)
{
    static struct mdn_fork_client fork_client = {.before = before_fork, .after = after_fork};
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

struct time_text {
    char text[32];
};

static struct time_text time_text(uint64_t ns)
{
    struct time_text result;
    size_t hundredths = (ns + MDN_NS_PER_MS / 200) / (MDN_NS_PER_MS / 100);
    snprintf(result.text, sizeof result.text, "%zu.%02zu ms", hundredths / 100, hundredths % 100);
    return result;
}

static void print_pauses(const struct midden_gc_stats *stats, uint64_t target_ns)
{
    char misses[96] = "";
    if (target_ns)
        snprintf(misses, sizeof misses, "; %zu over the target of %s",
                 (size_t)stats->pauses_over_target, time_text(target_ns).text);
    mdn_print("pauses: %zu, with a median of %s, a 99th percentile of %s and a maximum of %s%s",
              (size_t)stats->pauses, time_text(stats->median_pause_ns).text,
              time_text(stats->p99_pause_ns).text, time_text(stats->longest_pause_ns).text, misses);
}

__attribute__((destructor(102))) static void print_stats(void)
{
    struct midden_gc_stats stats;
    if (!mdn_settings.stats || !mdn_gc.started)
        return;
    midden_host_finish_sweep();
    midden_gc_get_stats(&stats, sizeof stats);
    mdn_print("collector in %s[%d]: %zu collections reclaimed %s of %s allocated; peak heap %s; "
              "paused %zu ms in all, %zu.%zu ms at longest",
              program_invocation_short_name, mdn_os_process_id(), (size_t)stats.collections,
              mdn_size_text(stats.reclaimed_bytes).text, mdn_size_text(stats.allocated_bytes).text,
              mdn_size_text(stats.peak_heap_bytes).text,
              (size_t)(stats.total_pause_ns / MDN_NS_PER_MS),
              (size_t)(stats.longest_pause_ns / MDN_NS_PER_MS),
              (size_t)(stats.longest_pause_ns * 10 / MDN_NS_PER_MS % 10));
    if (stats.pauses)
        print_pauses(&stats, midden_gc_get_pause_target());
    mdn_fallback_print_counts();
}
