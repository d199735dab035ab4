/* Marking on several threads.

   Each marker works from a private stack, with no atomic instruction. Now and then it looks
   whether anyone is idle and the shared pool is empty, and if so moves part of its stack there.
   Helpers belong to no particular collection: they take work whenever there is some, spin for a
   moment when there is none, then sleep. So the leader never waits for a helper to wake, only
   for one that has work in hand, and a short drain involves nobody else.

   Invariants, under the team's lock (tests/models/team.pml checks the protocol):
   - `busy` counts the markers that have work, and is at most `most_busy`.
   - Only a busy marker fills the pool, and only when it is empty.
   - A drain is over when nobody is busy and the pool is empty. From then until the next, helpers
     touch neither the heap nor their markers, so the leader may read and reset those. */
#include <limits.h>
#include <string.h>

#include "mark/marker.h"
#include "os/helper.h"
#include "os/lock.h"
#include "os/memory.h"
#include "os/thread.h"

enum { MOST_HELPERS = 63, POOL_ENTRIES = 1024 };

/* Waking a helper costs about as much as marking this many polls' worth of cells. */
enum { POLLS_BEFORE_SHARING = 16 };

#define SPIN_NS (MDN_NS_PER_MS / 5)
#define UNUSED_LIFE_NS (3000 * MDN_NS_PER_MS)
#define NAP_NS (500 * MDN_NS_PER_MS)
#define START_WAIT_NS (20 * MDN_NS_PER_MS)

static struct {
    /* Read at every poll, and written only as markers run out of work. */
    _Alignas(MDN_CACHE_LINE_BYTES) uint32_t pooled;
    uint32_t busy; /* markers that have work */
    uint32_t most_busy;
    uint32_t helpers;

    _Alignas(MDN_CACHE_LINE_BYTES) struct mdn_lock lock; /* for those above and the pool */
    uint32_t news;                                       /* what idle markers sleep on */
    uint32_t sleepers;
    struct mdn_marking *marking; /* that the pooled work belongs to */
    struct mdn_array pool;

    struct mdn_marker *markers[MOST_HELPERS]; /* under the world lock */
    size_t places_used;                       /* of those */
    struct mdn_helper *threads;               /* too many for our globals, which are roots */
    bool hiring;
} team;

void mdn_team_begin(struct mdn_marking *marking, unsigned markers)
{
    uint32_t helpers = mdn_load(&team.helpers);
    bool has_pool = helpers && mdn_array_reserve(&team.pool, POOL_ENTRIES, sizeof(struct mdn_work));
    mdn_lock_acquire(&team.lock, MDN_RANK_TEAM);
    mdn_assert(!team.pooled &&
               (!team.marking || team.marking == marking || !team.marking->is_active));
    team.marking = marking;
    mdn_store(&team.most_busy, has_pool ? (uint32_t)mdn_min(markers, helpers + 1) : 1);
    mdn_lock_release(&team.lock);
}

static void wake(int most_sleepers)
{
    __atomic_add_fetch(&team.news, 1, __ATOMIC_SEQ_CST);
    if (__atomic_load_n(&team.sleepers, __ATOMIC_SEQ_CST))
        mdn_os_wake(&team.news, most_sleepers);
}

static void announce(void)
{
    wake(INT_MAX);
}

/* False if the time ran out. */
static bool await_news(uint32_t seen, uint64_t timeout_ns)
{
    for (uint64_t end = mdn_os_now_ns() + SPIN_NS; mdn_os_now_ns() < end;) {
        for (int spin = 0; spin < 256; spin++) {
            if (mdn_load(&team.news) != seen)
                return true;
            mdn_cpu_relax();
        }
    }
    __atomic_add_fetch(&team.sleepers, 1, __ATOMIC_SEQ_CST);
    bool woken = mdn_os_wait(&team.news, seen, timeout_ns);
    __atomic_sub_fetch(&team.sleepers, 1, __ATOMIC_RELAXED);
    return woken;
}

/* The oldest entries lead to the most work, so give every other one of those. */
static size_t give_away(struct mdn_marker *marker, struct mdn_work *pool)
{
    mdn_assert_held(&team.lock);
    mdn_assert(pool && team.busy && marker->marking == team.marking);
    struct mdn_work *stack = mdn_marker_bottom(marker);
    size_t count = mdn_marker_depth(marker), given = mdn_min(count / 2, POOL_ENTRIES);
    for (size_t i = 0; i < given; i++) {
        pool[i] = stack[2 * i];
        stack[i] = stack[2 * i + 1];
    }
    size_t moved = mdn_min(given, count - 2 * given);
    memcpy(stack + given, marker->top - moved, moved * sizeof *stack);
    marker->top -= given;
    return given;
}

void mdn_team_poll(struct mdn_marker *marker)
{
    if (marker->role == MDN_MARKER_SOLO || marker->role == MDN_MARKER_AHEAD ||
        ++marker->polls < POLLS_BEFORE_SHARING ||
        mdn_load(&team.busy) >= mdn_load(&team.most_busy) || mdn_load(&team.pooled) ||
        mdn_marker_depth(marker) < 2 || !mdn_lock_try(&team.lock, MDN_RANK_TEAM))
        return;
    if (!team.pooled)
        mdn_store(&team.pooled, (uint32_t)give_away(marker, team.pool.items));
    /* Whoever sleeps on is not needed: a busy marker empties the pool before it rests. */
    size_t takers = mdn_min(team.pooled, mdn_excess(team.most_busy, team.busy));
    mdn_lock_release(&team.lock);
    wake((int)mdn_max(takers, 1));
}

/* Takes a fair share of the pool. */
static bool take_share(struct mdn_marker *marker)
{
    mdn_assert_held(&team.lock);
    mdn_assert(!mdn_marker_depth(marker) && team.pooled <= POOL_ENTRIES);
    if (!team.pooled || team.busy >= team.most_busy)
        return false;
    size_t idle = team.most_busy - team.busy, share = (team.pooled + idle - 1) / idle;
    mdn_store(&team.pooled, team.pooled - (uint32_t)share);
    mdn_store(&team.busy, team.busy + 1);
    memcpy(marker->top, (struct mdn_work *)team.pool.items + team.pooled,
           share * sizeof *marker->top);
    marker->top += share;
    mdn_assert(team.marking->is_active && marker->top < marker->full);
    if (marker->role == MDN_MARKER_HELPER) {
        marker->marking = team.marking;
        marker->trace = team.marking->leader->trace;
    }
    marker->polls = POLLS_BEFORE_SHARING;
    marker->worked = true;
    return true;
}

/* Works until the pool has nothing for us. Locked, except while it works. */
static void work(struct mdn_marker *marker)
{
    while (take_share(marker)) {
        mdn_lock_release(&team.lock);
        mdn_scan_until_empty(marker);
        mdn_lock_acquire(&team.lock, MDN_RANK_TEAM);
        mdn_assert(team.busy);
        mdn_store(&team.busy, team.busy - 1);
    }
}

/* The lock orders each helper's marks before the leader's return. */
void mdn_team_drain(struct mdn_marker *leader)
{
    mdn_assert_leading(leader);
    mdn_assert(leader->marking == team.marking && !mdn_load(&team.pooled));
    mdn_store(&team.busy, 1);
    leader->polls = 0;
    mdn_scan_until_empty(leader);
    if (leader->polls < POLLS_BEFORE_SHARING)
        return;
    mdn_lock_acquire(&team.lock, MDN_RANK_TEAM);
    mdn_store(&team.busy, team.busy - 1);
    for (work(leader); team.busy; work(leader)) {
        uint32_t seen = mdn_load(&team.news);
        mdn_lock_release(&team.lock);
        await_news(seen, MDN_FOREVER);
        mdn_lock_acquire(&team.lock, MDN_RANK_TEAM);
    }
    mdn_assert(!team.pooled);
    mdn_lock_release(&team.lock);
}

static void help(struct mdn_helper *self, struct mdn_marker *marker)
{
    uint64_t idle_ns = 0;
    while (idle_ns < UNUSED_LIFE_NS) {
        /* The news first, so that none is missed. Most helpers come too late for any work, and
           should not queue for the lock to learn so. */
        uint32_t seen = mdn_load_acquire(&team.news);
        if (mdn_load(&team.pooled)) {
            mdn_lock_acquire(&team.lock, MDN_RANK_TEAM);
            bool had_work = team.pooled && team.busy < team.most_busy;
            work(marker);
            if (had_work && !team.busy)
                announce();
            seen = mdn_load(&team.news);
            mdn_lock_release(&team.lock);
        }
        if (mdn_helper_must_leave(self))
            return;
        idle_ns = await_news(seen, NAP_NS) ? 0 : idle_ns + NAP_NS;
    }
}

static void run_helper(struct mdn_helper *self)
{
    struct mdn_thread *thread = mdn_thread_attach();
    if (!thread)
        return;
    struct mdn_marker **marker = &team.markers[self - team.threads];
    mdn_world_lock();
    mdn_thread_set_state(thread, MDN_THREAD_HELPER);
    bool is_ready = *marker || (*marker = mdn_marker_create(MDN_MARKER_HELPER));
    team.places_used = mdn_max(team.places_used, (size_t)(marker - team.markers) + 1);
    __atomic_add_fetch(&team.helpers, is_ready, __ATOMIC_RELEASE);
    mdn_world_unlock();
    mdn_os_wake(&team.helpers, 1);
    if (is_ready) {
        help(self, *marker);
        __atomic_sub_fetch(&team.helpers, 1, __ATOMIC_RELAXED);
    }
    mdn_thread_detach();
}

/* Counts those that run, or soon will. */
static uint32_t start_helpers(uint32_t wanted)
{
    mdn_assert(wanted <= MOST_HELPERS && !mdn_world_is_locked_by_me());
    if (!team.threads)
        mdn_store_release(&team.threads, mdn_os_map(MOST_HELPERS * sizeof *team.threads));
    uint32_t count = 0;
    for (; team.threads && count < wanted; count++) {
        struct mdn_helper *helper = &team.threads[count];
        if (!helper->name)
            *helper =
                (struct mdn_helper){.name = "midden-mark", .run = run_helper, .wake = announce};
        if (mdn_helper_start(helper) != MDN_HELPER_RUNS)
            break;
    }
    return count;
}

void mdn_mark_hire(unsigned markers)
{
    if (markers < 2 || __atomic_exchange_n(&team.hiring, true, __ATOMIC_ACQUIRE))
        return;
    uint32_t coming = start_helpers((uint32_t)mdn_min(markers - 1, MOST_HELPERS));
    /* A helper that has not registered by the next stop is stopped like any other thread. */
    for (uint32_t have; (have = mdn_load_acquire(&team.helpers)) < coming;)
        if (!mdn_os_wait(&team.helpers, have, START_WAIT_NS))
            break;
    mdn_store_release(&team.hiring, false);
}

void mdn_mark_dismiss(void)
{
    struct mdn_helper *threads = mdn_load_acquire(&team.threads);
    for (int place = 0; threads && place < MOST_HELPERS; place++)
        mdn_helper_dismiss(&threads[place]);
}

void mdn_team_each_helper(void (*visit)(struct mdn_marker *helper, void *data), void *data)
{
    mdn_assert_world_locked();
    for (size_t place = 0; place < team.places_used; place++)
        if (team.markers[place])
            visit(team.markers[place], data);
}

void mdn_mark_forget_helpers(void)
{
    for (int place = 0; team.threads && place < MOST_HELPERS; place++)
        mdn_helper_forget(&team.threads[place]);
    team.lock = (struct mdn_lock){0};
    team.helpers = team.sleepers = 0;
    team.hiring = false;
}
