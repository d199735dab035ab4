/* Where finalizers are kept: a table of the registered ones, and a queue of those that are due.
   Locked. Private to this folder.

   A finalizer is registered (finalizer_table.c), then queued by a collection (finalize.c), then
   taken off the queue (finalizer_queue.c) and run (run_finalizers.c).

   Invariants:
   - The block of a registered or queued finalizer is in use, and watched (see watch.c).
   - The table has room for all that the rings may still deliver.
   - The queue is not empty while a batch is lent, and has room before its first entry for all.
   - A queued block is a root until its finalizer is taken off the queue, and so is every `data`.
   - A revocable finalizer counts as registered while it is queued. A lookup first enters those in
     the table again, as `due`, and from then on it is the table that says whether they run. */
#ifndef MDN_GC_FINALIZERS_H
#define MDN_GC_FINALIZERS_H

#include "gc/bins.h"
#include "gc/lazy_table.h"
#include "gc/watch.h"
#include "os/descriptors.h"

extern MDN_HIDDEN struct mdn_finalizer_table {
    struct mdn_lazy_table registered;
    size_t promised_entries; /* to the rings and the queue, and not yet entered */
    struct mdn_descriptor_watch descriptors;
} mdn_finalizers;

extern MDN_HIDDEN struct mdn_finalizer_queue {
    struct mdn_array entries;
    size_t first;   /* those before it have run */
    size_t entered; /* the revocable ones before it are in the table too */
    size_t batches; /* that are lent */
} mdn_due;

/* Takes back all that threads hold, in their rings and their batches. */
void mdn_finalizers_gather(void);

static inline void mdn_finalizers_enter(struct mdn_gc_finalizer entry)
{
    *(struct mdn_gc_finalizer *)mdn_lazy_table_append(&mdn_finalizers.registered) = entry;
}

MDN_FAST void mdn_finalizers_filter(bool (*keeps)(void *entry, void *data), void *data)
{
    mdn_lazy_table_filter(&mdn_finalizers.registered, sizeof(struct mdn_gc_finalizer), keeps, data);
}

static inline struct mdn_gc_finalizer *mdn_due_at(size_t position)
{
    mdn_assert(position >= mdn_due.first && position < mdn_due.entries.count);
    return (struct mdn_gc_finalizer *)mdn_due.entries.items + position;
}

/* Moves an entry's copy to the queue, for the caller to take out of the table. */
MDN_FAST bool mdn_due_add(const struct mdn_gc_finalizer *entry)
{
    size_t count = mdn_due.entries.count + 1;
    if (entry->due || (count * sizeof *entry > mdn_due.entries.capacity_bytes &&
                       !mdn_array_reserve(&mdn_due.entries, count, sizeof *entry)))
        return false;
    mdn_store(&mdn_due.entries.count, count);
    *mdn_due_at(count - 1) = *entry;
    return true;
}

/* Makes the entries from this position on final, and tells the host. */
void mdn_due_announce(size_t first);

void mdn_due_recall_batches(void);

#endif
