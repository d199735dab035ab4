#include "gc/background.h"

#include "gc/reserve.h"
#include "os/helper.h"
#include "os/host.h"
#include "os/limits.h"
#include "os/thread.h"
#include "world/threads.h"

/* mdn_gc.loan. The lock's holder changes HOME to OFFERED and back, and TAKEN to RECALLED. The
   thread changes OFFERED to TAKEN, and the last two to HOME. */
enum { HOME, OFFERED, TAKEN, RECALLED };

/* A program that keeps needing the lock would spend its time on recalls. */
#define REST_AFTER_RECALL_NS (MDN_NS_PER_MS / 10)

/* Longer than a step or a stop, after which the marker usually comes back. */
#define SPIN_NS (MDN_NS_PER_MS / 2)
#define NAP_NS (500 * MDN_NS_PER_MS)
#define UNUSED_LIFE_NS (3000 * MDN_NS_PER_MS)

static struct {
    struct mdn_helper thread;
    bool (*work)(void);
    bool is_ready, is_asleep, wants_pages;
    unsigned cpus;
    uint32_t news; /* what it sleeps on */
    uint64_t recalled_ns, next_hiring_ns;
} background;

static bool change_loan(uint32_t from, uint32_t to)
{
    return __atomic_compare_exchange_n(&mdn_gc.loan, &from, to, false, __ATOMIC_SEQ_CST,
                                       __ATOMIC_SEQ_CST);
}

static void wake(void)
{
    __atomic_add_fetch(&background.news, 1, __ATOMIC_SEQ_CST);
    if (__atomic_load_n(&background.is_asleep, __ATOMIC_SEQ_CST))
        mdn_os_wake(&background.news, 1);
}

/* Where the program's threads fill the CPUs, it would take whole time slices from them. */
static bool is_available(void)
{
    return mdn_load(&background.is_ready) &&
           mdn_load(&mdn_gc.busy_threads) < mdn_load(&background.cpus);
}

bool mdn_gc_background_is_waiting(void)
{
    return is_available() && mdn_load(&mdn_gc.loan) == HOME &&
           mdn_os_now_ns() - background.recalled_ns >= REST_AFTER_RECALL_NS;
}

void mdn_gc_background_lend(void)
{
    mdn_assert_world_locked();
    if (is_available() && change_loan(HOME, OFFERED))
        wake();
}

/* A recall may have been asked for already, by a thread that did not wait. */
static void ask_for_marker(void)
{
    mdn_assert_world_locked();
    if (!change_loan(OFFERED, HOME))
        change_loan(TAKEN, RECALLED);
    background.recalled_ns = mdn_os_now_ns();
}

void mdn_gc_recall_marker(void)
{
    if (mdn_load_acquire(&mdn_gc.loan) == HOME)
        return;
    ask_for_marker();
    while (mdn_load_acquire(&mdn_gc.loan) != HOME)
        mdn_os_spin_then_wait(&mdn_gc.loan, RECALLED, MDN_FOREVER);
}

bool mdn_gc_background_try_recall(uint64_t until_ns)
{
    if (mdn_load_acquire(&mdn_gc.loan) == HOME)
        return true;
    for (ask_for_marker(); mdn_load_acquire(&mdn_gc.loan) != HOME; mdn_cpu_relax())
        if (mdn_os_now_ns() >= until_ns)
            return false;
    return true;
}

void mdn_gc_background_ask_for_pages(void)
{
    if (is_available() && !mdn_gc_background_wants_pages()) {
        mdn_store(&background.wants_pages, true);
        wake();
    }
}

bool mdn_gc_background_wants_pages(void)
{
    return mdn_load(&background.wants_pages);
}

bool mdn_gc_background_must_yield(void)
{
    return mdn_load(&mdn_gc.loan) == RECALLED || mdn_load(&background.thread.is_dismissed);
}

/* False if the time ran out. */
static bool await_news(uint32_t seen, uint64_t spin_ns)
{
    for (uint64_t end_ns = mdn_os_now_ns() + spin_ns; mdn_os_now_ns() < end_ns; mdn_cpu_relax())
        if (mdn_load(&background.news) != seen)
            return true;
    __atomic_store_n(&background.is_asleep, true, __ATOMIC_SEQ_CST);
    bool is_woken = mdn_os_wait(&background.news, seen, NAP_NS);
    mdn_store(&background.is_asleep, false);
    return is_woken;
}

static bool work_if_offered(void)
{
    if (!change_loan(OFFERED, TAKEN))
        return false;
    while (!mdn_gc_background_must_yield() && background.work())
        continue;
    if (__atomic_exchange_n(&mdn_gc.loan, HOME, __ATOMIC_SEQ_CST) == RECALLED)
        mdn_os_wake(&mdn_gc.loan, 1);
    return true;
}

static void run(struct mdn_helper *self)
{
    struct mdn_thread *thread = mdn_thread_attach();
    if (!thread)
        return;
    mdn_thread_set_state(thread, MDN_THREAD_HELPER);
    mdn_store(&background.is_ready, true);
    for (uint64_t idle_ns = 0; idle_ns < UNUSED_LIFE_NS;) {
        uint32_t seen = __atomic_load_n(&background.news, __ATOMIC_SEQ_CST);
        if (mdn_helper_must_leave(self))
            break;
        uint64_t spin_ns = work_if_offered() ? SPIN_NS : 0;
        if (mdn_gc_background_wants_pages() && mdn_gc_reserve_is_low() && mdn_gc_reserve_grow()) {
            idle_ns = 0;
            continue;
        }
        mdn_store(&background.wants_pages, false);
        idle_ns = await_news(seen, spin_ns) ? 0 : idle_ns + NAP_NS;
    }
    mdn_store(&background.is_ready, false);
    mdn_thread_detach();
}

/* A thread with a real-time policy would pass that on, and we would then hold up its like. */
static bool has_spare_cpu(void)
{
    unsigned markers = mdn_load(&mdn_gc.tuning.markers);
    unsigned cpus = markers == 1 ? 1 : mdn_os_usable_cpus();
    mdn_store(&background.cpus, cpus);
    return cpus > mdn_max(mdn_load(&mdn_gc.busy_threads), 1) && !mdn_os_is_real_time();
}

void mdn_gc_background_hire(bool (*work)(void))
{
    mdn_assert(!mdn_gc_is_inhibited());
    uint64_t now_ns = mdn_os_now_ns(), next_ns = mdn_load(&background.next_hiring_ns);
    if (mdn_helper_is_running(&background.thread) || now_ns < next_ns ||
        !__atomic_compare_exchange_n(&background.next_hiring_ns, &next_ns, UINT64_MAX, false,
                                     __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))
        return;
    if (!background.work) {
        background.thread = (struct mdn_helper){.name = "midden-cycle", .run = run, .wake = wake};
        background.work = work;
    }
    bool runs = has_spare_cpu() && mdn_helper_start(&background.thread) == MDN_HELPER_RUNS;
    mdn_store_release(&background.next_hiring_ns, runs ? 0 : now_ns + NAP_NS);
}

void mdn_gc_background_release(void)
{
    mdn_assert(!mdn_world_is_locked_by_me());
    if (!mdn_load(&mdn_host->is_watched))
        mdn_helper_dismiss(&background.thread);
}

void mdn_gc_background_forget(void)
{
    mdn_helper_forget(&background.thread);
    background.is_ready = background.is_asleep = background.wants_pages = false;
    mdn_gc_reserve_release();
    background.next_hiring_ns = 0;
}
