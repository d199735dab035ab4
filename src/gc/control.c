/* The part of midden/gc.h by which a program decides when, and for how long, it is paused. */
#include "gc/collector.h"
#include "os/fallback.h"

/* A loop that disables collection, and then asks for one at the end of each frame, grows for ever.
   One request inside a short disabled stretch is no mistake, so this waits for the growth. */
static void report_if_always_disabled(void)
{
    enum { LEAST_REQUESTS = 16, LEAST_GROWTH_BYTES = 64 * MDN_MIB };
    static struct mdn_fallback ignored = {.what = "requests ignored, as collection was disabled"};
    static uint64_t collections, requests;
    if (!mdn_load(&mdn_gc.disabled))
        return;
    mdn_gc_lock();
    requests = collections == mdn_gc.usage.totals.collections ? requests + 1 : 1;
    collections = mdn_gc.usage.totals.collections;
    if (requests >= LEAST_REQUESTS && mdn_gc.usage.allocated_since_bytes >= LEAST_GROWTH_BYTES)
        mdn_fallback_warn(&ignored, "the heap is growing, since nothing is collected after "
                                    "midden_gc_disable, even on request. To collect only on "
                                    "request, call midden_gc_set_automatic(0) instead");
    mdn_gc_unlock();
}

void midden_gc_collect(void)
{
    report_if_always_disabled();
    midden_host_collect(false);
}

void midden_gc_disable(void)
{
    mdn_gc_lock();
    mdn_store(&mdn_gc.disabled, mdn_gc.disabled + 1);
    mdn_gc_unlock();
}

void midden_gc_enable(void)
{
    mdn_gc_lock();
    mdn_store(&mdn_gc.disabled, mdn_gc.disabled - (mdn_gc.disabled > 0));
    mdn_gc_unlock();
}

void midden_gc_set_automatic(int is_automatic)
{
    mdn_gc_lock();
    mdn_store(&mdn_gc.tuning.is_on_request, !is_automatic);
    mdn_gc_unlock();
}

void midden_gc_set_pause_target(uint64_t nanoseconds)
{
    struct midden_host_tuning tuning;
    mdn_gc_lock();
    midden_host_get_tuning(&tuning);
    tuning.pause_ns = mdn_min(nanoseconds, MIDDEN_HOST_LONGEST_PAUSE_NS);
    midden_host_set_tuning(&tuning);
    mdn_gc_unlock();
}

uint64_t midden_gc_get_pause_target(void)
{
    struct midden_host_tuning tuning;
    midden_host_get_tuning(&tuning);
    return tuning.pause_ns;
}

int midden_gc_is_due(void)
{
    return midden_host_is_due();
}

void midden_gc_start_cycle(void)
{
    report_if_always_disabled();
    midden_host_start_cycle();
}

int midden_gc_step(uint64_t budget_ns)
{
    report_if_always_disabled();
    /* A frame that has no time left passes 0, which to the host means the whole target. */
    return midden_host_step(mdn_min(mdn_max(budget_ns, 1), MIDDEN_HOST_LONGEST_PAUSE_NS));
}
