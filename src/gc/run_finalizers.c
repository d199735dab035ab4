/* Running the queue of finalizers: after a collection, unlocked, by the threads that allocate or by
   the host. A finalizer may allocate, collect, never return, or return on another thread. */
#include "gc/finalize.h"

static bool was_ours; /* to run, and not the host's, when it was last asked */

/* With no lock. The copy comes first, so that this thread holds the block by the time that a recall
   would count the finalizer as run. */
MDN_FAST bool take_from_batch(struct mdn_gc_batch *batch, struct mdn_gc_finalizer *entry)
{
    uint32_t left = mdn_load(&batch->left);
    if (!left)
        return false;
    *entry = batch->entries[MDN_GC_BATCH_ENTRIES - left];
    return __atomic_compare_exchange_n(&batch->left, &left, left - 1, false, __ATOMIC_RELEASE,
                                       __ATOMIC_RELAXED);
}

static void set_note(struct mdn_gc_finalizing *note, uintptr_t stack_pointer, unsigned depth)
{
    mdn_assert_world_locked();
    mdn_store(&note->stack_pointer, stack_pointer);
    mdn_store(&note->collections, 0);
    note->depth = depth;
}

static bool is_unchanged(const struct mdn_gc_finalizing *note, uintptr_t stack_pointer)
{
    return mdn_load(&note->stack_pointer) == stack_pointer && !mdn_load(&note->collections);
}

/* A finalizer may return on another thread, so the note of it is kept in the first thread's cache,
   and no thread-local is used here. */
static size_t run_finalizers(uintptr_t stack_pointer, unsigned depth)
{
    struct mdn_gc_cache *noted = NULL;
    for (size_t count = 0;; count++) {
        struct mdn_gc_cache *cache = mdn_gc_cache_after_callback();
        struct mdn_gc_finalizer entry = {0};
        if (!cache || cache != noted || !is_unchanged(&cache->finalizing, stack_pointer) ||
            !take_from_batch(&cache->batch, &entry)) {
            mdn_gc_lock();
            if (noted)
                set_note(&noted->finalizing, 0, 0);
            bool any = mdn_gc_finalizers_dequeue(&entry, cache ? &cache->batch : NULL);
            if (any && (noted = cache))
                set_note(&cache->finalizing, stack_pointer, depth);
            mdn_gc_unlock();
            if (!any)
                return count;
        }
        entry.function((char *)entry.address + entry.offset, entry.data);
    }
}

size_t midden_host_run_finalizers(void)
{
    return midden_host_finalizers_waiting() ? run_finalizers(mdn_cpu_stack_pointer(), 0) : 0;
}

/* Tells the host that finalizers wait. It may want to run them itself. */
static bool are_ours_to_run(void)
{
    bool is_ours = !mdn_gc.hooks->finalizers_due || !mdn_gc.hooks->finalizers_due();
    mdn_store(&was_ours, is_ours);
    return is_ours;
}

/* Finalizers that allocate must not nest without bound, so a collection inside one leaves the
   queue to the loop around it. But that loop may be gone: a finalizer can leave by longjmp or an
   exception, or park its fiber, and from deeper in the stack that looks like one that still runs.
   So the queue waits only for so many collections, twice as many at each depth. */
void mdn_gc_finalizers_notify(void)
{
    mdn_assert(!mdn_gc_is_inhibited());
    if (!midden_host_finalizers_waiting() || !are_ours_to_run())
        return;
    /* The thread has just collected, so it has a cache. */
    struct mdn_gc_finalizing *outer = &mdn_gc_cache_current()->finalizing;
    uintptr_t stack_pointer = mdn_cpu_stack_pointer();
    mdn_gc_lock();
    unsigned depth = stack_pointer < outer->stack_pointer ? outer->depth + 1 : 0;
    bool may_run = !depth || ++outer->collections >> depth;
    mdn_gc_unlock();
    if (may_run)
        run_finalizers(stack_pointer, depth);
}

/* A host that runs the queue itself is told only once for each collection. */
void mdn_gc_finalizers_catch_up(void)
{
    mdn_assert(!mdn_gc_is_inhibited());
    if (!midden_host_finalizers_waiting() || !mdn_load(&was_ours))
        return;
    mdn_gc_lock();
    const struct mdn_gc_cache *cache = mdn_gc_cache_current();
    bool may_run = cache && !cache->finalizing.stack_pointer && !mdn_gc.disabled;
    mdn_gc_unlock();
    if (may_run && are_ours_to_run())
        run_finalizers(mdn_cpu_stack_pointer(), 0);
}
