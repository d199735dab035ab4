/* The queue of finalizers that are due. A thread that runs a long one borrows a batch of it, which
   it takes from with no lock, and whoever needs the whole queue recalls the batches. */
#include "gc/finalize.h"
#include "gc/finalizers.h"

struct mdn_finalizer_queue mdn_due;

void mdn_due_announce(size_t first)
{
    for (size_t i = first; i < mdn_due.entries.count; i++) {
        mdn_due_at(i)->due = true;
        mdn_finalizers.promised_entries += mdn_due_at(i)->order == MIDDEN_ORDER_REVOCABLE;
    }
    for (size_t i = first; mdn_gc.hooks->finalizer_queued && i < mdn_due.entries.count; i++)
        mdn_gc.hooks->finalizer_queued(mdn_due_at(i)->address);
}

/* For one that has left the queue to be run. */
static void count_as_run(const struct mdn_gc_finalizer *entry)
{
    mdn_gc_unwatch(entry->address);
    mdn_store(&mdn_gc.usage.totals.finalizers_run, mdn_gc.usage.totals.finalizers_run + 1);
}

/* Batches. Their revocable finalizers are not in the table, so none can have been revoked. */

/* Where only one thread has ever allocated, the lock costs less than the copying. */
static void lend_if_plenty(struct mdn_gc_batch *batch)
{
    if (!mdn_gc_cache_first()->next || mdn_due.first < mdn_due.entered ||
        mdn_due.entries.count - mdn_due.first <= MDN_GC_BATCH_ENTRIES)
        return;
    memcpy(batch->entries, mdn_due_at(mdn_due.first), sizeof batch->entries);
    mdn_due.first += MDN_GC_BATCH_ENTRIES;
    mdn_due.batches++;
    batch->is_lent = true;
    mdn_store(&batch->left, MDN_GC_BATCH_ENTRIES);
}

static void recall(struct mdn_gc_batch *batch)
{
    if (!batch->is_lent)
        return;
    size_t left = __atomic_exchange_n(&batch->left, 0, __ATOMIC_RELAXED);
    size_t taken = MDN_GC_BATCH_ENTRIES - left;
    for (size_t i = 0; i < taken; i++) {
        mdn_finalizers.promised_entries -= batch->entries[i].order == MIDDEN_ORDER_REVOCABLE;
        count_as_run(&batch->entries[i]);
    }
    mdn_due.first -= left;
    memcpy(mdn_due_at(mdn_due.first), batch->entries + taken, left * sizeof *batch->entries);
    mdn_due.batches--;
    batch->is_lent = false;
}

void mdn_due_recall_batches(void)
{
    for (struct mdn_gc_cache *cache = mdn_gc_cache_first(); mdn_due.batches; cache = cache->next)
        recall(&cache->batch);
}

/* Queuing all, and taking them to run. */

static bool cannot_be_queued(void *entry, void *unused)
{
    (void)unused;
    return !mdn_due_add(entry);
}

size_t midden_host_queue_all_finalizers(void)
{
    mdn_gc_lock();
    mdn_finalizers_gather();
    size_t first = mdn_due.entries.count;
    mdn_finalizers_filter(cannot_be_queued, NULL);
    size_t count = mdn_due.entries.count - first;
    mdn_due_announce(first);
    mdn_gc_unlock();
    return count;
}

bool midden_host_finalizers_waiting(void)
{
    return mdn_load(&mdn_due.entries.count) != 0;
}

/* Unregisters a revocable finalizer that is about to run. False if it has been revoked. */
static bool confirm(struct mdn_gc_finalizer *waiting, bool was_entered)
{
    if (waiting->order != MIDDEN_ORDER_REVOCABLE)
        return true;
    if (!was_entered) {
        mdn_finalizers.promised_entries--;
        return true;
    }
    struct mdn_gc_finalizer *entry =
        mdn_lazy_table_find(&mdn_finalizers.registered, (uintptr_t)waiting->address);
    if (!entry || !entry->due)
        return false;
    *waiting = *entry;
    mdn_lazy_table_remove(&mdn_finalizers.registered, entry);
    return true;
}

bool mdn_gc_finalizers_dequeue(struct mdn_gc_finalizer *entry, struct mdn_gc_batch *batch)
{
    mdn_assert_world_locked();
    if (batch)
        recall(batch);
    /* A borrower may be slow, or may never come back from a finalizer. */
    if (mdn_due.first + 1 == mdn_due.entries.count)
        mdn_due_recall_batches();
    bool any = false;
    for (; !any && mdn_due.first < mdn_due.entries.count; mdn_due.first++) {
        *entry = *mdn_due_at(mdn_due.first);
        any = confirm(entry, mdn_due.first < mdn_due.entered);
    }
    if (any)
        count_as_run(entry);
    if (mdn_due.first == mdn_due.entries.count) {
        mdn_assert(!mdn_due.batches);
        mdn_due.first = mdn_due.entered = 0;
        mdn_store(&mdn_due.entries.count, 0);
    } else if (batch) {
        lend_if_plenty(batch);
    }
    return any;
}
