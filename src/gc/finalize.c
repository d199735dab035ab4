/* Finalizers.

   A finalizer is registered, then queued, then run. Once the roots have been marked, a collection
   marks from the unmarked blocks that have ordered finalizers, so that what they reach waits its
   turn. It queues the finalizers of the blocks that are still unmarked, and marks those blocks.
   The queue is run after the collection, unlocked, by the thread that collected or by the host.

   Invariants:
   - The block of a registered finalizer is in use, and watched (see watch.c).
   - A queued block is a root until its finalizer is taken off the queue, and so is every `data`.
   - Only a revocable finalizer is both registered and queued. It is then `due`. */
#include "gc/finalize.h"

#include "gc/bins.h"
#include "os/table.h"

struct entry {
    void *address;
    struct midden_host_finalizer finalizer;
    bool due; /* a revocable one stays registered while it is queued */
};

static struct mdn_table registered = {.entry_bytes = sizeof(struct entry)};

static struct {
    struct mdn_array entries;
    size_t first; /* those before it have run */
} queue;

bool midden_host_swap_finalizer(void *address, struct midden_host_finalizer *finalizer)
{
    struct midden_host_finalizer wanted = *finalizer;
    struct mdn_cell cell;
    bool done = true;
    mdn_gc_lock();
    struct entry *entry = mdn_table_find(&registered, (uintptr_t)address);
    *finalizer = entry ? entry->finalizer : (struct midden_host_finalizer){0};
    if (!entry && wanted.function && mdn_gc_find(address, &cell)) {
        entry = mdn_gc_watch(cell) ? mdn_table_add(&registered, (uintptr_t)address) : NULL;
        done = entry != NULL;
    }
    if (entry && wanted.function) {
        *entry = (struct entry){address, wanted, false};
    } else if (entry) {
        mdn_table_remove(&registered, entry);
        mdn_gc_unwatch(address);
    }
    if (!done)
        *finalizer = wanted;
    mdn_gc_unlock();
    return done;
}

void midden_host_each_finalizer(void (*visit)(void *address,
                                              const struct midden_host_finalizer *finalizer,
                                              void *data),
                                void *data)
{
    mdn_assert_world_locked();
    for (const struct entry *entry = NULL; (entry = mdn_table_next(&registered, entry));)
        visit(entry->address, &entry->finalizer, data);
}

static struct entry *queued(size_t position)
{
    mdn_assert(position >= queue.first && position < queue.entries.count);
    return (struct entry *)queue.entries.items + position;
}

void mdn_gc_finalizers_mark_roots(struct mdn_marker *marker)
{
    mdn_assert_stopped();
    for (const struct entry *entry = NULL; (entry = mdn_table_next(&registered, entry));)
        mdn_mark_word(marker, (uintptr_t)entry->finalizer.data, true);
    for (size_t i = queue.first; i < queue.entries.count; i++) {
        mdn_mark_word(marker, (uintptr_t)queued(i)->address, true);
        mdn_mark_word(marker, (uintptr_t)queued(i)->finalizer.data, true);
    }
}

static bool is_unmarked(const void *address, struct mdn_cell *cell)
{
    return mdn_gc_find(address, cell) && (*cell->state & MDN_CELL_LIVE);
}

/* What an ordered finalizer's block reaches must outlast it, so is not finalized yet. */
static void mark_from_ordered(struct mdn_marker *marker)
{
    struct mdn_cell cell;
    for (const struct entry *entry = NULL; (entry = mdn_table_next(&registered, entry));) {
        enum midden_host_order order = entry->finalizer.order;
        if ((order != MIDDEN_ORDER_TOPOLOGICAL && order != MIDDEN_ORDER_IGNORE_SELF) ||
            !is_unmarked(entry->address, &cell))
            continue;
        /* Marked for the moment, so that its pointers to itself are not followed. */
        mdn_mark_set(marker, cell, order == MIDDEN_ORDER_IGNORE_SELF);
        mdn_mark_contents(marker, cell);
        if (order == MIDDEN_ORDER_IGNORE_SELF)
            mdn_mark_set(marker, cell, false);
        mdn_mark_drain(marker);
        if ((*cell.state & MDN_CELL_MARKED) && mdn_gc.hooks->finalizer_cycle)
            mdn_gc.hooks->finalizer_cycle((void *)cell.start);
    }
}

static bool enqueue(struct entry *entry)
{
    mdn_assert_world_locked();
    if (entry->due || !mdn_array_push(&queue.entries, entry, sizeof *entry))
        return false;
    if (mdn_gc.hooks->finalizer_queued)
        mdn_gc.hooks->finalizer_queued(entry->address);
    entry->due = true;
    if (entry->finalizer.order != MIDDEN_ORDER_REVOCABLE)
        mdn_table_remove(&registered, entry);
    return true;
}

/* Queues the finalizers of unmarked blocks: first all but MIDDEN_ORDER_LAST, and then those. All
   are chosen before any is marked, so that cycles go together. One that the queue has no room for
   is kept for the next collection. */
static void queue_unmarked(struct mdn_marker *marker, bool last)
{
    struct mdn_cell cell;
    size_t first_new = queue.entries.count;
    bool any_left = false;
    struct entry *entry = NULL;
    while ((entry = mdn_table_next(&registered, entry)))
        if (is_unmarked(entry->address, &cell))
            any_left |= (entry->finalizer.order == MIDDEN_ORDER_LAST) != last || !enqueue(entry);
    while (any_left && (entry = mdn_table_next(&registered, entry))) {
        if (!is_unmarked(entry->address, &cell))
            continue;
        if (entry->finalizer.order == MIDDEN_ORDER_LAST && !last)
            mdn_mark_contents(marker, cell);
        else
            mdn_mark_word(marker, cell.start, true);
    }
    for (size_t i = first_new; i < queue.entries.count; i++)
        mdn_mark_word(marker, (uintptr_t)queued(i)->address, true);
    mdn_mark_drain(marker);
    if (any_left && !last)
        queue_unmarked(marker, true);
}

void mdn_gc_finalizers_queue(struct mdn_marker *marker)
{
    mdn_gc_assert_phase(MDN_GC_MARK_TERMINATION);
    mdn_table_shrink(&registered);
    mark_from_ordered(marker);
    queue_unmarked(marker, false);
}

size_t midden_host_queue_all_finalizers(void)
{
    size_t count = 0;
    mdn_gc_lock();
    for (struct entry *entry = NULL; (entry = mdn_table_next(&registered, entry));)
        count += enqueue(entry);
    mdn_gc_unlock();
    return count;
}

bool midden_host_finalizers_waiting(void)
{
    return mdn_load(&queue.entries.count) != 0;
}

/* Unregisters a revocable finalizer that is about to run. False if it has been revoked. */
static bool confirm(struct entry *waiting)
{
    if (waiting->finalizer.order != MIDDEN_ORDER_REVOCABLE)
        return true;
    struct entry *entry = mdn_table_find(&registered, (uintptr_t)waiting->address);
    if (!entry || !entry->due)
        return false;
    *waiting = *entry;
    mdn_table_remove(&registered, entry);
    return true;
}

static bool dequeue(struct entry *entry)
{
    mdn_assert_world_locked();
    bool any = false;
    while (!any && queue.first < queue.entries.count) {
        *entry = *queued(queue.first);
        queue.first++;
        any = confirm(entry);
    }
    mdn_gc.usage.totals.finalizers_run += any;
    if (queue.first == queue.entries.count) {
        if (queue.entries.capacity_bytes > MDN_MIB)
            mdn_array_destroy(&queue.entries);
        queue.first = queue.entries.count = 0;
    }
    return any;
}

/* A finalizer may return on another thread, so the note of it is kept in the first thread's cache,
   and no thread-local is used here. */
static size_t run_finalizers(uintptr_t stack_pointer, unsigned depth)
{
    struct mdn_gc_finalizing *note = NULL;
    for (size_t count = 0;; count++) {
        struct mdn_gc_cache *cache = mdn_gc_cache_after_callback();
        struct entry entry = {0};
        mdn_gc_lock();
        if (note)
            *note = (struct mdn_gc_finalizing){0};
        bool any = dequeue(&entry);
        note = any && cache ? &cache->finalizing : NULL;
        if (note)
            *note = (struct mdn_gc_finalizing){stack_pointer, depth, 0};
        mdn_gc_unlock();
        if (!any)
            return count;
        entry.finalizer.function((char *)entry.address + entry.finalizer.offset,
                                 entry.finalizer.data);
    }
}

size_t midden_host_run_finalizers(void)
{
    return midden_host_finalizers_waiting() ? run_finalizers(mdn_cpu_stack_pointer(), 0) : 0;
}

/* Finalizers that allocate must not nest without bound, so a collection inside one leaves the
   queue to the loop around it. But that loop may be gone: a finalizer can leave by longjmp or an
   exception, or park its fiber, and from deeper in the stack that looks like one that still runs.
   So the queue waits only for so many collections, twice as many at each depth. */
void mdn_gc_finalizers_notify(void)
{
    mdn_assert(!mdn_gc_is_inhibited());
    if (!midden_host_finalizers_waiting() ||
        (mdn_gc.hooks->finalizers_due && mdn_gc.hooks->finalizers_due()))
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

const char *mdn_gc_finalizers_verify(void)
{
    struct mdn_cell cell;
    for (const struct entry *entry = NULL; (entry = mdn_table_next(&registered, entry));) {
        if (!mdn_gc_find(entry->address, &cell) || !(*cell.state & MDN_GC_WATCHED))
            return "collector: a finalizer's block is gone";
        if (!entry->finalizer.function ||
            (entry->due && (entry->finalizer.order != MIDDEN_ORDER_REVOCABLE ||
                            queue.first == queue.entries.count)))
            return "collector: a finalizer is registered that should not be";
    }
    if (queue.entries.count && queue.first >= queue.entries.count)
        return "collector: the queue of finalizers seems to wait, and is empty";
    return mdn_table_verify(&registered);
}
