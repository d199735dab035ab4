/* Marking on several threads.

   Each marker works from a private stack, with no atomic instruction. Now and then it looks
   whether anyone is idle, and if so moves part of that stack to its pool, from which others steal.
   No lock is common to all: each pool has its own.

   Helpers belong to no particular collection: they take work whenever there is some, spin for a
   moment when there is none, then sleep. So the leader never waits for a helper to wake, only
   for one that has work in hand, and a short drain involves nobody else.

   Invariants (tests/models/team.pml checks the protocol):
   - `busy` counts the markers that have work, and is at most `most_busy`.
   - Only its owner fills a pool, and it takes back what is left there before it rests. A thief
     counts itself busy before it empties a pool. So there is no work while `busy` is 0.
   - A drain is then over. Until the next, helpers touch neither the heap nor their markers, so the
     leader may read and reset those. */
#include <limits.h>
#include <string.h>

#include "mark/marker.h"
#include "os/helper.h"
#include "os/lock.h"
#include "os/memory.h"
#include "os/thread.h"

enum { PLACES = 64, MOST_HELPERS = PLACES - 1 };
enum { POOL_ENTRIES = 1023 }; /* so that a pool takes whole pages */

/* Waking a helper costs about as much as marking this many polls' worth of cells. */
enum { POLLS_BEFORE_SHARING = 16 };

#define SPIN_NS (MDN_NS_PER_MS / 5)
#define UNUSED_LIFE_NS (3000 * MDN_NS_PER_MS)
#define NAP_NS (500 * MDN_NS_PER_MS)
#define START_WAIT_NS (20 * MDN_NS_PER_MS)

struct pool {
    struct mdn_lock lock;
    size_t count;
    struct mdn_work entries[POOL_ENTRIES];
};

/* The leader has place 0, and each helper one of the others. */
static struct {
    /* Read at every poll, and written only as markers run out of work. */
    _Alignas(MDN_CACHE_LINE_BYTES) uint64_t stocked; /* a bit for each pool that is not empty */
    uint32_t busy;
    uint32_t most_busy;
    uint32_t helpers;

    _Alignas(MDN_CACHE_LINE_BYTES) uint32_t news; /* what idle markers sleep on */
    uint32_t sleeping_helpers, sleeping_leader;

    /* Written under the world lock, between drains. */
    _Alignas(MDN_CACHE_LINE_BYTES) struct mdn_marking *marking;
    struct pool *pools[PLACES];
    struct mdn_marker *markers[MOST_HELPERS];
    size_t markers_used;

    struct mdn_helper *threads; /* too many for our globals, which are roots */
    bool hiring;
} team;

void mdn_team_begin(struct mdn_marking *marking, unsigned markers)
{
    mdn_assert(!mdn_load(&team.stocked) &&
               (!team.marking || team.marking == marking || !team.marking->is_active));
    team.marking = marking;
    mdn_store(&team.most_busy, (uint32_t)mdn_min(markers, mdn_load(&team.helpers) + 1));
}

/* Those who are spinning always hear. Sequentially consistent, like await_news, so that either the
   sleeper sees the news or we see the sleeper. */
static void announce(int most_woken, bool is_for_helpers)
{
    __atomic_add_fetch(&team.news, 1, __ATOMIC_SEQ_CST);
    if (__atomic_load_n(&team.sleeping_leader, __ATOMIC_SEQ_CST) ||
        (is_for_helpers && __atomic_load_n(&team.sleeping_helpers, __ATOMIC_SEQ_CST)))
        mdn_os_wake(&team.news, most_woken);
}

static void wake_all(void)
{
    announce(INT_MAX, true);
}

/* False if the time ran out. */
static bool await_news(uint32_t seen, uint32_t *sleepers, uint64_t timeout_ns)
{
    for (uint64_t end = mdn_os_now_ns() + SPIN_NS; mdn_os_now_ns() < end;) {
        for (int spin = 0; spin < 256; spin++) {
            if (mdn_load(&team.news) != seen)
                return true;
            mdn_cpu_relax();
        }
    }
    __atomic_add_fetch(sleepers, 1, __ATOMIC_SEQ_CST);
    bool woken = mdn_os_wait(&team.news, seen, timeout_ns);
    __atomic_sub_fetch(sleepers, 1, __ATOMIC_RELAXED);
    return woken;
}

static size_t count_idle(void)
{
    return mdn_excess(mdn_load(&team.most_busy), mdn_load(&team.busy));
}

static size_t count_stocked(void)
{
    return (size_t)__builtin_popcountll(mdn_load(&team.stocked));
}

/* Acquire: whoever emptied the pool has counted itself busy. */
static bool is_stocked(unsigned place)
{
    return mdn_load_acquire(&team.stocked) >> place & 1;
}

/* The oldest entries lead to the most work, so give every other one of those. */
static size_t stock_pool(struct mdn_marker *marker)
{
    struct pool *pool = team.pools[marker->place];
    mdn_assert_held(&pool->lock);
    mdn_assert(!pool->count && mdn_load(&team.busy) && marker->marking == team.marking);
    struct mdn_work *stack = mdn_marker_bottom(marker);
    size_t count = mdn_marker_depth(marker), given = mdn_min(count / 2, POOL_ENTRIES);
    for (size_t i = 0; i < given; i++) {
        pool->entries[i] = stack[2 * i];
        stack[i] = stack[2 * i + 1];
    }
    size_t moved = mdn_min(given, count - 2 * given);
    memcpy(stack + given, marker->top - moved, moved * sizeof *stack);
    marker->top -= given;
    pool->count = given;
    /* Release: a thief that sees the bit finds the pool's address. */
    __atomic_fetch_or(&team.stocked, UINT64_C(1) << marker->place, __ATOMIC_RELEASE);
    return given;
}

void mdn_team_poll(struct mdn_marker *marker)
{
    if (marker->role == MDN_MARKER_SOLO || marker->role == MDN_MARKER_AHEAD ||
        ++marker->polls < POLLS_BEFORE_SHARING)
        return;
    size_t idle = count_idle();
    if (!idle || is_stocked(marker->place) || mdn_marker_depth(marker) < 2 ||
        count_stocked() >= idle || !mdn_lock_try(&team.pools[marker->place]->lock, MDN_RANK_TEAM))
        return;
    size_t given = stock_pool(marker);
    mdn_lock_release(&team.pools[marker->place]->lock);
    announce((int)mdn_min(given, idle), true);
}

static void take_entries(struct mdn_marker *marker, unsigned place, size_t count)
{
    struct pool *pool = team.pools[place];
    mdn_assert_held(&pool->lock);
    mdn_assert(!mdn_marker_depth(marker) && count <= pool->count && team.marking->is_active);
    pool->count -= count;
    memcpy(marker->top, pool->entries + pool->count, count * sizeof *marker->top);
    marker->top += count;
    if (!pool->count)
        __atomic_fetch_and(&team.stocked, ~(UINT64_C(1) << place), __ATOMIC_RELEASE);
}

/* Counts the caller busy. Returns how many were idle, the caller included; or 0 if it must rest. */
static size_t become_busy(void)
{
    uint32_t most = mdn_load(&team.most_busy);
    for (uint32_t busy = mdn_load(&team.busy); busy < most;)
        if (__atomic_compare_exchange_n(&team.busy, &busy, busy + 1, false, __ATOMIC_RELAXED,
                                        __ATOMIC_RELAXED))
            return most - busy;
    return 0;
}

/* Takes a fair share of one pool. */
static bool steal_from(struct mdn_marker *marker, unsigned place)
{
    struct pool *pool = team.pools[place];
    mdn_lock_acquire(&pool->lock, MDN_RANK_TEAM);
    size_t idle = pool->count ? become_busy() : 0;
    if (idle) {
        size_t takers = mdn_max(idle / count_stocked(), 1);
        take_entries(marker, place, (pool->count + takers - 1) / takers);
    }
    mdn_lock_release(&pool->lock);
    return idle;
}

/* Each thief begins just above its own place, so that they spread over the pools. */
static bool steal(struct mdn_marker *marker)
{
    for (uint64_t stocked; (stocked = mdn_load_acquire(&team.stocked)) && count_idle();) {
        uint64_t above = stocked & UINT64_MAX << marker->place;
        if (!steal_from(marker, mdn_lowest_bit(above ? above : stocked)))
            continue;
        if (marker->role == MDN_MARKER_HELPER) {
            marker->marking = team.marking;
            marker->trace = team.marking->leader->trace;
        }
        marker->polls = POLLS_BEFORE_SHARING;
        marker->worked = true;
        return true;
    }
    return false;
}

/* Does a busy marker's work, and what nobody has stolen of it. True if that ends the drain. */
static bool work_then_rest(struct mdn_marker *marker)
{
    for (mdn_scan_until_empty(marker); is_stocked(marker->place); mdn_scan_until_empty(marker)) {
        struct pool *pool = team.pools[marker->place];
        mdn_lock_acquire(&pool->lock, MDN_RANK_TEAM);
        take_entries(marker, marker->place, pool->count);
        mdn_lock_release(&pool->lock);
    }
    /* This orders each helper's marks before the leader's return. */
    return !__atomic_sub_fetch(&team.busy, 1, __ATOMIC_ACQ_REL);
}

void mdn_team_drain(struct mdn_marker *leader)
{
    mdn_assert_leading(leader);
    mdn_assert(leader->marking == team.marking && !mdn_load(&team.stocked) && !leader->place);
    mdn_store(&team.busy, 1);
    leader->polls = 0;
    for (bool is_over = work_then_rest(leader); !is_over;) {
        /* The news first, so that none is missed. */
        uint32_t seen = mdn_load_acquire(&team.news);
        if (steal(leader))
            is_over = work_then_rest(leader);
        else if (!(is_over = !mdn_load_acquire(&team.busy)))
            await_news(seen, &team.sleeping_leader, MDN_FOREVER);
    }
    mdn_assert(!mdn_load(&team.stocked));
}

static void help(struct mdn_helper *self, struct mdn_marker *marker)
{
    uint64_t idle_ns = 0;
    while (idle_ns < UNUSED_LIFE_NS) {
        uint32_t seen = mdn_load_acquire(&team.news);
        while (steal(marker))
            if (work_then_rest(marker))
                announce(INT_MAX, false);
        if (mdn_helper_must_leave(self))
            return;
        idle_ns = await_news(seen, &team.sleeping_helpers, NAP_NS) ? 0 : idle_ns + NAP_NS;
    }
}

static bool has_pool(unsigned place)
{
    return team.pools[place] || (team.pools[place] = mdn_os_map(sizeof(struct pool)));
}

/* A helper's marker and pool outlast it, for the next in its place. NULL when memory runs out. */
static struct mdn_marker *equip(unsigned place)
{
    mdn_assert_world_locked();
    struct mdn_marker **marker = &team.markers[place - 1];
    if (!*marker && has_pool(0) && has_pool(place) &&
        (*marker = mdn_marker_create(MDN_MARKER_HELPER))) {
        (*marker)->place = place;
        team.markers_used = mdn_max(team.markers_used, place);
    }
    return *marker;
}

static void run_helper(struct mdn_helper *self)
{
    struct mdn_thread *thread = mdn_thread_attach();
    if (!thread)
        return;
    mdn_world_lock();
    mdn_thread_set_state(thread, MDN_THREAD_HELPER);
    struct mdn_marker *marker = equip((unsigned)(self - team.threads) + 1);
    __atomic_add_fetch(&team.helpers, marker != NULL, __ATOMIC_RELEASE);
    mdn_world_unlock();
    mdn_os_wake(&team.helpers, 1);
    if (marker) {
        help(self, marker);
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
                (struct mdn_helper){.name = "midden-mark", .run = run_helper, .wake = wake_all};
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
    for (size_t i = 0; i < team.markers_used; i++)
        if (team.markers[i])
            visit(team.markers[i], data);
}

void mdn_mark_forget_helpers(void)
{
    for (int place = 0; team.threads && place < MOST_HELPERS; place++)
        mdn_helper_forget(&team.threads[place]);
    /* A thief may have been looking into an empty pool. */
    for (size_t place = 0; place <= team.markers_used; place++)
        if (team.pools[place])
            mdn_lock_reset_unless_mine(&team.pools[place]->lock);
    team.helpers = team.sleeping_helpers = 0;
    team.hiring = false;
}
