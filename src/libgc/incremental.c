/* libgc's incremental mode, as the collector's pause target.

   In libgc the mode is generational, and also bounds pauses once there is a time limit. Debian's
   build starts with no limit, but a program that turns the mode on and says no more wants short
   pauses. So only a limit that was set to GC_TIME_UNLIMITED asks for generations alone. */
#include "libgc/adapter.h"

#define DEFAULT_LIMIT_NS (5 * MDN_NS_PER_MS)
#define LEAST_LIMIT_NS (MDN_NS_PER_MS / 10)

/* GC_collect_a_little marks `rate` pages in libgc, which takes about this long for each. Clients
   call it in a loop and watch their own clocks, so it must be far shorter than a frame. */
enum { PAGE_NS = 5000 };

unsigned long GC_time_limit = GC_TIME_UNLIMITED;

static unsigned long time_limit_ns;
static int rate = 10;
static bool is_enabled, has_time_limit, only_on_request;

/* What was last asked of the collector. Only changes are passed on, since the program may be using
   midden/gc.h too. */
static struct wish {
    uint64_t pause_ns;
    bool is_generational, is_on_request;
} granted;

static uint64_t limit_ns(void)
{
    if (GC_time_limit >= GC_TIME_UNLIMITED)
        return has_time_limit ? 0 : DEFAULT_LIMIT_NS;
    uint64_t ns = GC_time_limit * MDN_NS_PER_MS + mdn_min(time_limit_ns, MDN_NS_PER_MS);
    return mdn_min(mdn_max(ns, LEAST_LIMIT_NS), MIDDEN_HOST_LONGEST_PAUSE_NS);
}

bool mdn_libgc_incremental_tune(struct midden_host_tuning *tuning,
                                const struct midden_host_tuning *defaults)
{
    mdn_libgc_assert_locked();
    struct wish wish = {is_enabled ? limit_ns() : 0, is_enabled && !limit_ns(), only_on_request};
    bool changes_pauses =
        wish.pause_ns != granted.pause_ns || wish.is_generational != granted.is_generational;
    bool changes_requests = wish.is_on_request != granted.is_on_request;
    granted = wish;
    if (changes_requests)
        tuning->is_on_request = wish.is_on_request;
    /* A target from the environment overrides the program's. */
    if (changes_pauses && !defaults->pause_ns) {
        tuning->pause_ns = wish.pause_ns;
        tuning->is_generational = wish.is_generational || defaults->is_generational;
    }
    return changes_pauses || changes_requests;
}

static void set_and_apply(bool *setting, bool value)
{
    midden_host_lock();
    mdn_store(setting, value);
    mdn_libgc_tuning_apply();
    midden_host_unlock();
}

void GC_enable_incremental(void)
{
    GC_init();
    if (!GC_find_leak && !mdn_libgc_options.forbids_incremental)
        set_and_apply(&is_enabled, true);
}

int GC_is_incremental_mode(void)
{
    return mdn_load(&is_enabled);
}

/* Written pages are tracked by the kernel, with no fault that a program or a system call sees. */
int GC_incremental_protection_needs(void)
{
    return GC_PROTECTS_NONE;
}

struct GC_timeval_s GC_get_time_limit_tv(void)
{
    return (struct GC_timeval_s){GC_time_limit, time_limit_ns};
}

void GC_set_time_limit_tv(struct GC_timeval_s value)
{
    GC_time_limit = value.tv_ms;
    time_limit_ns = value.tv_nsec;
    set_and_apply(&has_time_limit, true);
}

unsigned long GC_get_time_limit(void)
{
    return GC_time_limit;
}

void GC_set_time_limit(unsigned long value)
{
    GC_set_time_limit_tv((struct GC_timeval_s){value, time_limit_ns});
}

MDN_LIBGC_SETTING(int, GC_get_rate, GC_set_rate, rate)

int GC_get_disable_automatic_collection(void)
{
    return mdn_load(&only_on_request);
}

void GC_set_disable_automatic_collection(int value)
{
    set_and_apply(&only_on_request, value != 0);
}

void GC_start_incremental_collection(void)
{
    if (GC_is_incremental_mode())
        midden_host_start_cycle();
}

int GC_collect_a_little(void)
{
    mdn_libgc_start();
    /* With automatic collection off, libgc finds none due. */
    if (mdn_load(&only_on_request) && !midden_host_is_in_cycle())
        return 0;
    struct midden_host_tuning tuning;
    midden_host_get_tuning(&tuning);
    if (!tuning.pause_ns && !GC_is_incremental_mode() && !midden_host_is_in_cycle()) {
        midden_host_collect(true);
        return 0;
    }
    uint64_t budget_ns = (uint64_t)(rate > 0 ? rate : 1) * PAGE_NS;
    return midden_host_step(tuning.pause_ns ? mdn_min(budget_ns, tuning.pause_ns) : budget_ns);
}
