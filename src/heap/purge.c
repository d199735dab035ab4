#include "heap/purge.h"

#include "heap/heap.h"
#include "heap/pages.h"
#include "heap/pressure.h"
#include "heap/slabs.h"
#include "os/fallback.h"
#include "os/helper.h"
#include "os/host.h"
#include "os/lock.h"
#include "os/settings.h"
#include "os/thread.h"

/* The helper starts when this much free memory is waiting, and ends when less than this is. */
#define START_BYTES (16 * MDN_MIB)
#define STOP_BYTES (2 * MDN_MIB)

/* A small heap with this much waiting is trimmed at once. When that has come to the second amount
   in all, the program is evidently reusing it, and gets the helper instead. */
#define TRIM_BYTES (3 * MDN_MIB)
#define MOST_TRIMMED_BYTES (32 * MDN_MIB)

/* Without a helper: what may always stay, and the most that reuse adds to a small heap's share. */
#define LEAST_ALLOWANCE_BYTES (4 * MDN_MIB)
#define MOST_REUSE_BYTES (32 * MDN_MIB)

/* Without a helper, how many polls go by between looks at the clock. */
enum { POLLS_PER_LOOK = 16 };

static struct {
    struct mdn_purge_client *clients;
    ptrdiff_t slack_bytes;
    ptrdiff_t settled_slack_bytes; /* as much of it as the last purge could not return */
    size_t start_bytes;
    uint32_t holds, wakeups;
    bool heeds_limits; /* some client polls with limits */
    bool lacks_helper; /* the last try to start it was refused */

    /* For whoever is purging by the clock: the helper, or a caller in its place. */
    bool is_busy;
    unsigned polls;
    uint64_t next_tick_ns;
    uint64_t last_purge_ns; /* the rest are of purging early */
    size_t last_purged_bytes, cold_pages_then, reuse_bytes, trimmed_bytes;
} purger = {.start_bytes = START_BYTES};

static void run_helper(struct mdn_helper *self);
static void wake_helper(void);
static bool has_unfinished_work(void);
static void resume_helper(void);

static struct mdn_helper helper = {.name = "midden-purge",
                                   .run = run_helper,
                                   .wake = wake_helper,
                                   .has_work = has_unfinished_work,
                                   .resume = resume_helper};

void mdn_purge_add_client(struct mdn_purge_client *client)
{
    mdn_pages_lock();
    client->next = purger.clients;
    mdn_store_release(&purger.clients, client);
    mdn_pages_unlock();
}

void mdn_purge_note_slack(ptrdiff_t bytes)
{
    ptrdiff_t slack = __atomic_add_fetch(&purger.slack_bytes, bytes, __ATOMIC_RELAXED);
    if (slack < mdn_load(&purger.settled_slack_bytes))
        mdn_store(&purger.settled_slack_bytes, slack);
}

void mdn_purge_start_from(size_t bytes)
{
    mdn_store(&purger.start_bytes, mdn_min(mdn_max(bytes, STOP_BYTES), START_BYTES));
}

static size_t used_bytes(void)
{
    return mdn_load(&mdn_pages.used) << MDN_PAGE_SHIFT;
}

static size_t dirty_bytes(void)
{
    return mdn_load(&mdn_pages.dirty) << MDN_PAGE_SHIFT;
}

static size_t unsettled_slack_bytes(void)
{
    ptrdiff_t slack = mdn_load(&purger.slack_bytes) - mdn_load(&purger.settled_slack_bytes);
    return slack > 0 ? (size_t)slack : 0;
}

static void settle_slack(void)
{
    mdn_store(&purger.settled_slack_bytes, mdn_load(&purger.slack_bytes));
}

static size_t kept_bytes(void)
{
    return mdn_load(&mdn_settings.purge_keep_bytes);
}

static size_t waiting_bytes(void)
{
    return mdn_excess(dirty_bytes() + unsettled_slack_bytes(), kept_bytes());
}

/* In pieces, so that a heap that must grow never waits long for the lock. Counts the bytes. */
static size_t purge(unsigned least_age, size_t spared_bytes)
{
    size_t piece = mdn_max(8 * MDN_MIB, dirty_bytes() / 64) >> MDN_PAGE_SHIFT, total = 0;
    size_t most = mdn_excess(dirty_bytes(), spared_bytes) >> MDN_PAGE_SHIFT;
    for (size_t purged = piece; purged >= piece && total < most; total += purged)
        purged = mdn_pages_purge(least_age, mdn_min(piece, most - total));
    if (total)
        mdn_slabs_purge();
    return total << MDN_PAGE_SHIFT;
}

bool mdn_purge_now(void)
{
    return purge(0, 0) > 0;
}

bool mdn_purge_and_unmap_now(void)
{
    bool any = mdn_purge_now();
    mdn_pressure_unmap_if_unused();
    return any;
}

void mdn_purge_expect_reuse(void)
{
    if (mdn_load(&purger.start_bytes) > TRIM_BYTES)
        mdn_store(&purger.start_bytes, TRIM_BYTES);
}

static size_t age_clients(unsigned ticks)
{
    size_t young_bytes = 0;
    struct mdn_purge_client *client = mdn_load_acquire(&purger.clients);
    for (; client; client = client->next)
        young_bytes += client->age(ticks);
    return young_bytes;
}

static uint64_t tick_ns(void)
{
    return mdn_max(mdn_load(&mdn_settings.purge_delay_ms) * MDN_NS_PER_MS / MDN_PURGE_TICKS,
                   MDN_NS_PER_MS);
}

static bool begin_work(void)
{
    return !__atomic_exchange_n(&purger.is_busy, true, __ATOMIC_ACQUIRE);
}

static void end_work(void)
{
    mdn_store_release(&purger.is_busy, false);
}

/* Purging early, before the delay is over. Between begin_work and end_work. */

/* What had to be faulted in again soon after the last purge should have been kept. */
static void learn_from_last_purge(uint64_t now)
{
    size_t cold_bytes = (mdn_load(&mdn_pages.cold_taken) - purger.cold_pages_then)
                        << MDN_PAGE_SHIFT;
    size_t regretted = mdn_min(cold_bytes, purger.last_purged_bytes);
    bool was_recent = now - purger.last_purge_ns < MDN_PURGE_TICKS * tick_ns();
    mdn_store(&purger.reuse_bytes, was_recent ? purger.reuse_bytes + regretted : 0);
    purger.last_purged_bytes = was_recent && !cold_bytes ? purger.last_purged_bytes : 0;
    purger.cold_pages_then = mdn_load(&mdn_pages.cold_taken);
    purger.last_purge_ns = now;
}

/* Returns about how many bytes went back. */
static size_t purge_early(size_t spared_bytes, size_t least_slack_bytes)
{
    size_t slack_bytes = unsettled_slack_bytes();
    if (slack_bytes >= least_slack_bytes) {
        age_clients(MDN_PURGE_TICKS + 1);
        settle_slack();
    }
    size_t bytes = purge(0, kept_bytes() + spared_bytes);
    purger.last_purged_bytes += bytes;
    return bytes + (slack_bytes >= least_slack_bytes ? slack_bytes : 0);
}

/* Near a cgroup's limit, warm pages are not worth the risk of being killed for them. */
static void respect_memory_limit(size_t freed_bytes)
{
    if (freed_bytes >= MDN_GIANT_BLOCK_BYTES && mdn_pressure_allowance_bytes(0) != SIZE_MAX) {
        mdn_store(&purger.reuse_bytes, 0);
        purger.last_purged_bytes = 0;
    }
    if (waiting_bytes() < mdn_pressure_allowance_bytes(purger.reuse_bytes))
        return;
    learn_from_last_purge(mdn_os_now_ns());
    size_t allowance = mdn_pressure_allowance_bytes(purger.reuse_bytes);
    if (waiting_bytes() >= allowance)
        purge_early(allowance / 2, allowance / 4);
}

/* Too little is waiting to start the helper, so a program that now idles would keep it for ever. */
static void trim_small_heap(void)
{
    purger.trimmed_bytes += purge_early(0, TRIM_BYTES / 2);
    if (purger.trimmed_bytes > MOST_TRIMMED_BYTES)
        mdn_purge_expect_reuse();
}

/* Purging by the clock. */

/* True if there is more to wait for. */
static bool tick(void)
{
    size_t young_bytes = age_clients(1);
    mdn_pages_lock();
    mdn_pages.tick++;
    mdn_pages_unlock();
    /* A page freed just before a tick is not a whole tick old after it. */
    if (purge(MDN_PURGE_TICKS + 1, kept_bytes()))
        mdn_pressure_unmap_if_unused();
    /* Others under the same limit may have grown. */
    if (mdn_load(&purger.heeds_limits) && mdn_pressure_may_have_limit()) {
        mdn_pressure_forget();
        respect_memory_limit(0);
    }
    return mdn_excess(young_bytes + dirty_bytes(), kept_bytes()) >= STOP_BYTES;
}

/* The helper. The time of the next tick is kept when it leaves, so that a program which often makes
   it leave, as by setuid, does not put off purging for ever. */

static void wake_helper(void)
{
    __atomic_add_fetch(&purger.wakeups, 1, __ATOMIC_RELEASE);
    mdn_os_wake(&purger.wakeups, 1);
}

/* False if the helper must leave instead. */
static bool await_tick(struct mdn_helper *self)
{
    for (;;) {
        uint32_t wakeups = mdn_load_acquire(&purger.wakeups);
        if (mdn_helper_must_leave(self) || mdn_load(&purger.holds))
            return false;
        uint64_t now = mdn_os_now_ns(), next = mdn_load(&purger.next_tick_ns);
        if (!next || now >= next)
            mdn_store(&purger.next_tick_ns, now + tick_ns());
        if (next && now >= next)
            return true;
        mdn_os_wait(&purger.wakeups, wakeups, next ? next - now : tick_ns());
    }
}

static void run_helper(struct mdn_helper *self)
{
    while (await_tick(self)) {
        if (!begin_work())
            continue;
        settle_slack();
        bool is_done = !tick() && waiting_bytes() < STOP_BYTES;
        end_work();
        if (is_done) {
            mdn_store(&purger.next_tick_ns, 0);
            mdn_pressure_forget();
            return;
        }
    }
    /* It is leaving for good, and an idle program will not poll, so purge everything now. */
    if (!mdn_load(&mdn_host->pauses) && !mdn_load(&purger.holds)) {
        age_clients(MDN_PURGE_TICKS + 1);
        purge(0, kept_bytes());
    }
}

/* Unless told to, it does not run where we cannot see the program drop its privileges, nor with
   the real-time priority that it would inherit from this thread. */
static bool may_have_helper(void)
{
    return mdn_load(&mdn_settings.purge_thread) == MDN_PURGE_THREAD_IF_SAFE
               ? mdn_load(&mdn_host->is_watched) && !mdn_os_is_real_time()
               : mdn_load(&mdn_settings.purge_thread);
}

static void start_helper(void)
{
    bool is_bare = mdn_bare_thread_is_safe();
    if (mdn_load(&helper.is_bare) != is_bare)
        mdn_store(&helper.is_bare, is_bare);
    enum mdn_helper_start start =
        may_have_helper() ? mdn_helper_start(&helper) : MDN_HELPER_REFUSED;
    if (start != MDN_HELPER_LATER)
        mdn_store(&purger.lacks_helper, start == MDN_HELPER_REFUSED);
}

static bool has_unfinished_work(void)
{
    return !mdn_load(&purger.holds) &&
           (mdn_load(&purger.next_tick_ns) || waiting_bytes() >= mdn_load(&purger.start_bytes));
}

/* A signal handler may have interrupted the holder of any lock, so this takes only the heap's,
   and not if its own thread has one. */
static void resume_helper(void)
{
    if (!has_unfinished_work())
        return;
    start_helper();
    if (mdn_load(&purger.lacks_helper) && !mdn_heap_is_interrupted())
        purge(0, kept_bytes());
}

void mdn_purge_hold(void)
{
    __atomic_add_fetch(&purger.holds, 1, __ATOMIC_SEQ_CST);
    mdn_helper_dismiss(&helper);
}

void mdn_purge_release(void)
{
    __atomic_sub_fetch(&purger.holds, 1, __ATOMIC_SEQ_CST);
    if (has_unfinished_work())
        start_helper();
}

void mdn_purge_set_delay(size_t delay_ms)
{
    mdn_store(&mdn_settings.purge_delay_ms, delay_ms);
    if (mdn_load(&purger.next_tick_ns))
        mdn_store(&purger.next_tick_ns, mdn_os_now_ns() + tick_ns());
    wake_helper();
}

void mdn_purge_allow_helper(bool is_allowed)
{
    mdn_purge_hold();
    mdn_store(&mdn_settings.purge_thread, is_allowed);
    mdn_store(&purger.lacks_helper, !is_allowed);
    mdn_purge_release();
}

void mdn_purge_forget_helper(void)
{
    mdn_helper_forget(&helper);
    purger.is_busy = purger.lacks_helper = false;
    purger.holds = 0;
    purger.next_tick_ns = 0;
}

/* Without the helper. */

static void tick_on_caller(void)
{
    if (purger.polls++ % POLLS_PER_LOOK)
        return;
    uint64_t now = mdn_os_now_ns(), next = mdn_load(&purger.next_tick_ns);
    if (next && now < next)
        return;
    mdn_store(&purger.next_tick_ns, now + tick_ns());
    size_t ticks = next ? mdn_min((now - next) / tick_ns(), MDN_PURGE_TICKS) + 1 : 0;
    while (ticks--)
        if (!tick())
            settle_slack();
}

static size_t allowance_bytes(void)
{
    size_t used = used_bytes();
    return LEAST_ALLOWANCE_BYTES + used / 8 +
           mdn_min(mdn_load(&purger.reuse_bytes), MOST_REUSE_BYTES + 2 * used);
}

static void purge_as_we_go(void)
{
    static struct mdn_fallback fallback = {.what = "early purges, for want of a helper thread"};
    learn_from_last_purge(mdn_os_now_ns());
    if (waiting_bytes() < allowance_bytes())
        return;
    mdn_fallback_count(&fallback);
    purge_early(allowance_bytes() - LEAST_ALLOWANCE_BYTES - used_bytes() / 16,
                LEAST_ALLOWANCE_BYTES / 2 + used_bytes() / 16);
}

static void keep_time(size_t waiting)
{
    /* With MIDDEN_PURGE_THREAD=0 the delay still holds, so nothing is purged early. */
    bool is_due = mdn_load(&mdn_settings.purge_thread) && waiting >= allowance_bytes();
    if (waiting >= mdn_load(&purger.start_bytes) && (is_due || !mdn_load(&purger.lacks_helper)))
        start_helper();
    if (!mdn_load(&purger.lacks_helper) || !begin_work())
        return;
    if (is_due)
        purge_as_we_go();
    tick_on_caller();
    end_work();
}

/* Polls. */

void mdn_purge_poll(void)
{
    size_t waiting = waiting_bytes();
    if (waiting < (mdn_load(&purger.lacks_helper) ? STOP_BYTES : mdn_load(&purger.start_bytes)))
        return;
    if (waiting >= START_BYTES && !mdn_load(&mdn_settings.purge_delay_ms))
        purge(0, kept_bytes());
    if (!mdn_helper_is_running(&helper) && !mdn_load(&purger.holds))
        keep_time(waiting);
}

static void poll_with_limits(bool may_trim, size_t freed_bytes)
{
    mdn_pressure_unmap_if_scarce();
    size_t waiting = waiting_bytes();
    if (waiting < STOP_BYTES)
        return;
    bool must_trim = may_trim && waiting < mdn_load(&purger.start_bytes) &&
                     waiting >= TRIM_BYTES + used_bytes() / 2 && !mdn_helper_is_running(&helper);
    if ((must_trim || mdn_pressure_may_have_limit()) && !mdn_load(&purger.holds) && begin_work()) {
        mdn_store(&purger.heeds_limits, true);
        if (must_trim)
            trim_small_heap();
        else
            respect_memory_limit(freed_bytes);
        end_work();
    }
    mdn_purge_poll();
}

void mdn_purge_poll_with_limits(void)
{
    poll_with_limits(false, 0);
}

void mdn_purge_poll_eagerly(size_t freed_bytes)
{
    poll_with_limits(true, freed_bytes);
}

bool mdn_purge_needs_polls(void)
{
    return mdn_load(&purger.lacks_helper) && waiting_bytes() >= STOP_BYTES;
}
