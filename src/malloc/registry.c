#include "malloc/registry.h"

#include "heap/fork.h"
#include "heap/meta.h"
#include "heap/purge.h"
#include "malloc/cache.h"
#include "malloc/reclaim.h"
#include "malloc/shelves.h"
#include "os/settings.h"
#include "os/stalled_fork.h"
#include "os/thread.h"
#include "os/thread_exit.h"

static struct mdn_lock lock;
static struct mdn_thread_heap *spares, *next_to_reap;
static struct mdn_shelves *next_to_share, *common, *unused_private;
static size_t shelves_count;

/* Shelves cost a page or so for each size in use, which is too much for thousands of threads that
   each allocate little. With this many, threads that run at the same time seldom share. */
static bool may_create_shelves(void)
{
    enum { LEAST_LIMIT = 16, SHELVES_PER_CPU = 8 };
    size_t asked = mdn_load(&mdn_settings.malloc_arena_max);
    if (asked)
        return shelves_count < asked;
    return shelves_count < LEAST_LIMIT ||
           shelves_count < SHELVES_PER_CPU * (size_t)mdn_budget_cpus();
}

static struct mdn_shelves *take_orphan(uint32_t preferred_owner)
{
    struct mdn_shelves **link = &mdn_all_shelves.orphans;
    const struct mdn_shelves *preferred =
        preferred_owner ? mdn_meta_of_handle(preferred_owner) : NULL;
    while (preferred && !preferred->threads && *link != preferred)
        link = &(*link)->next_orphan;
    struct mdn_shelves *shelves = *link;
    mdn_assert(!shelves || !shelves->threads);
    if (shelves)
        mdn_store_release(link, shelves->next_orphan);
    return shelves;
}

static void publish(struct mdn_shelves *shelves)
{
    mdn_assert_held(&lock);
    shelves->next = mdn_all_shelves.newest;
    mdn_store_release(&mdn_all_shelves.newest, shelves);
}

static struct mdn_shelves *create_shelves(void)
{
    struct mdn_shelves *shelves = mdn_meta_alloc_forever(sizeof *shelves);
    if (shelves) {
        publish(shelves);
        shelves->next_public = mdn_all_shelves.newest_public;
        mdn_store_release(&mdn_all_shelves.newest_public, shelves);
    }
    return shelves;
}

struct mdn_shelves *mdn_registry_take_private(size_t bytes)
{
    mdn_lock_acquire(&lock, MDN_RANK_REGISTRY);
    struct mdn_shelves *shelves = unused_private;
    if (shelves) {
        unused_private = shelves->next_orphan;
    } else if ((shelves = mdn_meta_alloc_forever(bytes))) {
        shelves->is_private = true;
        publish(shelves);
    }
    mdn_lock_release(&lock);
    return shelves;
}

void mdn_registry_give_private(struct mdn_shelves *shelves)
{
    mdn_assert(shelves->is_private);
    mdn_lock_acquire(&lock, MDN_RANK_REGISTRY);
    shelves->next_orphan = unused_private;
    unused_private = shelves;
    mdn_lock_release(&lock);
}

/* A span for each medium size comes to megabytes. So all threads but the first take those cells
   from common shelves, until they get in each other's way there. Those count one thread more than
   they have, so they are never an orphan. */
static struct mdn_shelves *choose_medium_shelves(struct mdn_shelves *own)
{
    if (!mdn_thread_heaps.in_use)
        return own;
    if (!common && (common = create_shelves()))
        common->threads = 1;
    return common ? common : own;
}

/* NULL only if there are none yet, and memory has run out. */
static struct mdn_shelves *choose_shelves(uint32_t preferred_owner)
{
    mdn_assert_held(&lock);
    struct mdn_shelves *shelves = take_orphan(preferred_owner);
    if (shelves)
        return shelves;
    if (may_create_shelves() && (shelves = create_shelves())) {
        shelves_count++;
        return shelves;
    }
    shelves = next_to_share ? next_to_share : mdn_all_shelves.newest_public;
    next_to_share = shelves ? shelves->next_public : NULL;
    return shelves;
}

static void add_spare(struct mdn_thread_heap *heap)
{
    mdn_store(&heap->thread_id, 0);
    heap->next_spare = spares;
    spares = heap;
}

static void release(struct mdn_thread_heap *heap)
{
    mdn_assert_held(&lock);
    mdn_assert(heap->thread_id && heap != mdn_thread_heap_current());
    add_spare(heap);
    mdn_store(&mdn_thread_heaps.in_use, mdn_thread_heaps.in_use - 1);
    if (--heap->shelves->threads)
        return;
    mdn_store_release(&heap->shelves->next_orphan, mdn_all_shelves.orphans);
    mdn_store_release(&mdn_all_shelves.orphans, heap->shelves);
}

static void empty_caches(struct mdn_thread_heap *heap)
{
    mdn_cache_drain(heap);
    mdn_reclaim_grants(heap);
}

/* A thread that allocates after its last key destructor gets a heap that nothing detaches. So ask
   the kernel whether the owner still exists. Heaps claimed in another process are skipped: after a
   raw fork the surviving thread has a new id, and would seem to be gone. */
static void reap_if_gone(struct mdn_thread_heap *heap)
{
    if (heap->thread_id && heap->process_id == mdn_os_process_id() &&
        mdn_os_thread_is_gone(heap->thread_id)) {
        empty_caches(heap);
        release(heap);
    }
}

static struct mdn_thread_heap *take_heap(void)
{
    mdn_assert_held(&lock);
    enum { REAP_TRIES = 4 };
    struct mdn_thread_heap *heap;
    for (int tries = 0; tries < REAP_TRIES && mdn_thread_heaps.all && !spares; tries++) {
        heap = next_to_reap ? next_to_reap : mdn_thread_heaps.all;
        next_to_reap = heap->next;
        reap_if_gone(heap);
    }
    if ((heap = spares)) {
        spares = heap->next_spare;
    } else if ((heap = mdn_meta_alloc_forever(sizeof *heap))) {
        heap->next = mdn_thread_heaps.all;
        mdn_store_release(&mdn_thread_heaps.all, heap);
    }
    return heap;
}

static void claim(struct mdn_thread_heap *heap)
{
    heap->process_id = mdn_os_process_id();
    mdn_store(&heap->thread_id, mdn_os_thread_id());
}

static void detach(void)
{
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    if (!heap)
        return;
    mdn_thread_cache = (struct mdn_cache *)&mdn_no_cache;
    empty_caches(heap);
    mdn_lock_acquire(&lock, MDN_RANK_REGISTRY);
    release(heap);
    mdn_lock_release(&lock);
}

struct mdn_thread_heap *mdn_registry_attach(uint32_t preferred_owner)
{
    mdn_assert(!mdn_thread_heap_current());
    mdn_lock_acquire(&lock, MDN_RANK_REGISTRY);
    struct mdn_thread_heap *heap = take_heap();
    struct mdn_shelves *shelves = heap ? choose_shelves(preferred_owner) : NULL;
    if (shelves) {
        claim(heap);
        shelves->threads++;
        heap->shelves = shelves;
        heap->medium_shelves = choose_medium_shelves(shelves);
        heap->contention = 0;
        mdn_store(&mdn_thread_heaps.in_use, mdn_thread_heaps.in_use + 1);
    } else if (heap) {
        add_spare(heap);
    }
    mdn_lock_release(&lock);
    if (!shelves)
        return NULL;
    mdn_cache_reset_counts(heap);
    mdn_store(&heap->uncached_live_bytes, 0);
    heap->cache.owner = mdn_meta_handle(shelves);
    mdn_store(&heap->cache.fast_owner, heap->cache.owner);
    /* A program that has threads does not mind one more, and trimming would stall its callers. */
    if (heap->next)
        mdn_purge_expect_reuse();
    /* In this order, because registering the exit hook may call malloc. */
    mdn_thread_cache = &heap->cache;
    mdn_os_at_thread_exit(detach);
    return heap;
}

bool mdn_registry_holds_a_lock(void)
{
    for (struct mdn_thread_heap *heap = mdn_thread_heap_first(); heap; heap = heap->next)
        if (mdn_lock_is_mine(&heap->cache_lock))
            return true;
    for (struct mdn_shelves *shelves = mdn_shelves_first(); shelves; shelves = shelves->next)
        if (mdn_lock_is_mine(&shelves->lock))
            return true;
    return mdn_lock_is_mine(&lock) && !mdn_lock_is_mine_reentrantly(&lock);
}

/* Closes the gates and waits for each heap's locks to be free. Taking those locks instead would
   write to every heap, and cost a copy-on-write fault for each. */
static void lock_for_fork(void)
{
    mdn_lock_before_fork(&lock, MDN_RANK_REGISTRY);
    mdn_lock_before_fork(&mdn_cache_gate, MDN_RANK_CACHE);
    for (struct mdn_thread_heap *heap = mdn_thread_heaps.all; heap; heap = heap->next)
        mdn_gate_drain(&heap->cache_lock, MDN_RANK_CACHE);
    mdn_lock_before_fork(&mdn_shelf_gate, MDN_RANK_SHELF);
    for (struct mdn_shelves *shelves = mdn_all_shelves.newest; shelves; shelves = shelves->next)
        mdn_gate_drain(&shelves->lock, MDN_RANK_SHELF);
}

static void unlock_after_fork(void)
{
    mdn_lock_after_fork(&mdn_shelf_gate);
    mdn_lock_after_fork(&mdn_cache_gate);
    mdn_lock_after_fork(&lock);
}

/* See os/stalled_fork.h. */
static void lend_locks(void)
{
    mdn_fork_unlock_heap();
    unlock_after_fork();
    mdn_os_sleep(MDN_NS_PER_MS);
    lock_for_fork();
    mdn_fork_lock_heap();
}

static void before_fork(void)
{
    lock_for_fork();
    mdn_stalled_fork_watch(lend_locks);
}

/* In the child, the other threads' caches are left full, since draining them would copy pages
   for a child that will probably exec. A cell that one was just taking or putting is lost. The
   heap's next thread gives up its grants, which resets its cache of large blocks. */
static void after_fork(bool in_child)
{
    for (struct mdn_thread_heap *heap = mdn_thread_heaps.all; in_child && heap; heap = heap->next) {
        mdn_lock_reset_unless_mine(&heap->cache_lock);
        if (heap == mdn_thread_heap_current()) {
            claim(heap);
        } else if (heap->thread_id) {
            heap->budget.is_revoked = true;
            release(heap);
        }
    }
    for (struct mdn_shelves *shelves = mdn_shelves_first(); in_child && shelves;
         shelves = shelves->next)
        mdn_shelves_after_fork(shelves);
    mdn_stalled_fork_unwatch(in_child);
    unlock_after_fork();
}

void mdn_registry_start(void)
{
    static struct mdn_fork_client fork_client = {.before = before_fork, .after = after_fork};
    mdn_fork_add_client(&fork_client);
    mdn_os_thread_exit_start();
}
