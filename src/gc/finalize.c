/* Finalizers.

   A finalizer is registered, then queued, then run. Once the roots have been marked, a collection
   marks from the unmarked blocks that have ordered finalizers, so that what they reach waits its
   turn. It queues the finalizers of the blocks that are still unmarked, and marks those blocks.
   The queue is run after the collection: see run_finalizers.c.

   A block's first finalizer goes into its thread's ring, with no lock: see ring.h. Likewise a
   thread that runs a long queue borrows a batch of it, and whoever needs the whole queue recalls
   the batches.

   Invariants:
   - The block of a registered or queued finalizer is in use, and watched (see watch.c).
   - The table has room for all that the rings may still deliver.
   - The queue is not empty while a batch is lent, and has room before its first entry for all.
   - A queued block is a root until its finalizer is taken off the queue, and so is every `data`.
   - A revocable finalizer counts as registered while it is queued. A lookup first enters those in
     the table again, as `due`, and from then on it is the table that says whether they run. */
#include "gc/finalize.h"

#include "gc/lazy_table.h"
#include "os/descriptors.h"

static struct mdn_lazy_table registered = MDN_LAZY_TABLE(struct mdn_gc_finalizer, 16);
static size_t promised_entries; /* to the rings, and not yet gathered */
static struct mdn_descriptor_watch descriptors;

static struct {
    struct mdn_array entries;
    size_t first;   /* those before it have run */
    size_t entered; /* the revocable ones before it are in the table too */
    size_t batches; /* that are lent */
} queue;

/* If fewer than one in this many can run, the others are in cycles or long chains. */
enum { MOST_TURNS = 32, HISTORY = MOST_TURNS + 1 };

static uint64_t allocated_bytes_at[HISTORY]; /* the total, at each of the last collections */
static size_t last_turns = 1;

static struct mdn_gc_finalizer make_entry(void *address,
                                          const struct midden_host_finalizer *finalizer)
{
    return (struct mdn_gc_finalizer){address,           finalizer->function,       finalizer->data,
                                     finalizer->offset, (uint8_t)finalizer->order, false};
}

static struct midden_host_finalizer finalizer_of(const struct mdn_gc_finalizer *entry)
{
    return (struct midden_host_finalizer){entry->function, entry->data, entry->order,
                                          entry->offset};
}

static void enter(struct mdn_gc_finalizer entry)
{
    *(struct mdn_gc_finalizer *)mdn_lazy_table_append(&registered) = entry;
}

static bool reserve(size_t more)
{
    return mdn_lazy_table_reserve(&registered, promised_entries + more);
}

static struct mdn_gc_finalizer *queued(size_t position)
{
    mdn_assert(position >= queue.first && position < queue.entries.count);
    return (struct mdn_gc_finalizer *)queue.entries.items + position;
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
    if (!mdn_gc_cache_first()->next || queue.first < queue.entered ||
        queue.entries.count - queue.first <= MDN_GC_BATCH_ENTRIES)
        return;
    memcpy(batch->entries, queued(queue.first), sizeof batch->entries);
    queue.first += MDN_GC_BATCH_ENTRIES;
    queue.batches++;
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
        promised_entries -= batch->entries[i].order == MIDDEN_ORDER_REVOCABLE;
        count_as_run(&batch->entries[i]);
    }
    queue.first -= left;
    memcpy(queued(queue.first), batch->entries + taken, left * sizeof *batch->entries);
    queue.batches--;
    batch->is_lent = false;
}

static void recall_all(void)
{
    for (struct mdn_gc_cache *cache = mdn_gc_cache_first(); queue.batches; cache = cache->next)
        recall(&cache->batch);
}

/* Registering. */

MDN_FAST bool register_in_ring(struct mdn_gc_cache *cache, void *address,
                               const struct midden_host_finalizer *finalizer)
{
    struct mdn_gc_registrations *own = &cache->registrations;
    uint8_t *state = mdn_gc_state_byte(address);
    mdn_unstoppable_begin(cache->thread);
    bool is_done = state && mdn_gc_ring_has_room(&own->ring);
    if (is_done) {
        own->entries[own->ring.written % MDN_GC_RING_ENTRIES] = make_entry(address, finalizer);
        is_done = mdn_gc_ring_add(&own->ring, address, state);
    }
    mdn_unstoppable_end(cache->thread);
    return is_done;
}

static void gather_ring(struct mdn_gc_registrations *theirs)
{
    struct mdn_gc_ring *ring = &theirs->ring;
    uint32_t written = mdn_gc_ring_await(ring);
    promised_entries -= written - ring->gathered;
    mdn_store(&mdn_gc.new_finalizers, mdn_gc.new_finalizers + (written - ring->gathered));
    for (; ring->gathered != written; ring->gathered++)
        enter(theirs->entries[ring->gathered % MDN_GC_RING_ENTRIES]);
}

static void gather(void)
{
    recall_all();
    for (struct mdn_gc_cache *cache = mdn_gc_cache_first(); promised_entries && cache;
         cache = cache->next)
        gather_ring(&cache->registrations);
}

static void renew_ring(struct mdn_gc_registrations *own)
{
    gather_ring(own);
    if (own->ring.written == own->ring.limit && reserve(MDN_GC_RING_ENTRIES)) {
        mdn_gc_ring_extend(&own->ring);
        promised_entries += MDN_GC_RING_ENTRIES;
    }
}

static void watch_descriptors(void)
{
    static size_t last_look;
    if (mdn_gc.new_finalizers - last_look < MDN_GC_RING_ENTRIES)
        return;
    last_look = mdn_gc.new_finalizers;
    if (mdn_os_descriptors_run_low(&descriptors))
        mdn_gc_set_slow(MDN_GC_SLOW_URGENT, true);
}

/* The table got room for them as they were queued. */
static void enter_queued_revocables(void)
{
    for (queue.entered = mdn_max(queue.entered, queue.first); queue.entered < queue.entries.count;
         queue.entered++) {
        if (queued(queue.entered)->order == MIDDEN_ORDER_REVOCABLE) {
            promised_entries--;
            enter(*queued(queue.entered));
        }
    }
}

static struct mdn_gc_finalizer *find(void *address)
{
    struct mdn_gc_finalizer *entry = mdn_lazy_table_find(&registered, (uintptr_t)address);
    if (entry)
        return entry;
    size_t count = mdn_lazy_table_count(&registered);
    gather();
    enter_queued_revocables();
    return count == mdn_lazy_table_count(&registered)
               ? NULL
               : mdn_lazy_table_find(&registered, (uintptr_t)address);
}

static bool swap_locked(void *address, struct midden_host_finalizer *finalizer)
{
    struct midden_host_finalizer wanted = *finalizer;
    struct mdn_cell cell;
    bool is_block = mdn_gc_find(address, &cell), is_first = false;
    /* Its flag may be for a finalizer that has run from a batch. */
    if (is_block && (mdn_load(cell.state) & MDN_GC_WATCHED))
        recall_all();
    if (is_block && wanted.function && !(mdn_load(cell.state) & MDN_GC_WATCHED)) {
        if (!reserve(1))
            return false;
        is_first = mdn_gc_watch_first(cell.state);
    }
    struct mdn_gc_finalizer *entry =
        is_block && !is_first && (mdn_load_acquire(cell.state) & MDN_GC_WATCHED) ? find(address)
                                                                                 : NULL;
    bool is_new = is_block && !entry && wanted.function;
    if (is_new && !is_first && !(reserve(1) && mdn_gc_watch_again(cell.start)))
        return false;
    *finalizer = entry ? finalizer_of(entry) : (struct midden_host_finalizer){0};
    if (is_new) {
        enter(make_entry(address, &wanted));
        mdn_store(&mdn_gc.new_finalizers, mdn_gc.new_finalizers + 1);
    } else if (entry && wanted.function) {
        *entry = make_entry(address, &wanted);
    } else if (entry) {
        mdn_lazy_table_remove(&registered, entry);
        mdn_gc_unwatch(address);
    }
    return true;
}

MDN_SLOW static bool swap(struct mdn_gc_cache *cache, void *address,
                          struct midden_host_finalizer *finalizer)
{
    mdn_gc_lock();
    if (cache)
        renew_ring(&cache->registrations);
    bool done = swap_locked(address, finalizer);
    watch_descriptors();
    mdn_gc_unlock();
    return done;
}

bool midden_host_swap_finalizer(void *address, struct midden_host_finalizer *finalizer)
{
    struct mdn_gc_cache *cache = mdn_gc_cache_current();
    if (!cache || !finalizer->function || !register_in_ring(cache, address, finalizer))
        return swap(cache, address, finalizer);
    *finalizer = (struct midden_host_finalizer){0};
    return true;
}

MDN_FAST void filter(bool (*keeps)(void *entry, void *data), void *data)
{
    mdn_lazy_table_filter(&registered, sizeof(struct mdn_gc_finalizer), keeps, data);
}

struct visitor {
    void (*visit)(void *address, const struct midden_host_finalizer *finalizer, void *data);
    void *data;
};

static bool show(void *entry, void *data)
{
    const struct visitor *visitor = data;
    struct midden_host_finalizer finalizer = finalizer_of(entry);
    visitor->visit(((struct mdn_gc_finalizer *)entry)->address, &finalizer, visitor->data);
    return true;
}

void midden_host_each_finalizer(void (*visit)(void *address,
                                              const struct midden_host_finalizer *finalizer,
                                              void *data),
                                void *data)
{
    gather();
    enter_queued_revocables();
    filter(show, &(struct visitor){visit, data});
}

/* Collecting. */

size_t mdn_gc_dying_share(size_t bytes, size_t turns)
{
    mdn_assert(turns <= MOST_TURNS);
    const struct midden_gc_stats *totals = &mdn_gc.usage.totals;
    size_t first = (totals->collections + HISTORY - turns) % HISTORY;
    /* The last interval counts twice, as slack. */
    return mdn_min(bytes, totals->allocated_bytes - allocated_bytes_at[first] +
                              mdn_gc.usage.allocated_since_bytes);
}

size_t mdn_gc_finalizers_turns(void)
{
    return last_turns;
}

static bool spare(void *entry, void *unused)
{
    (void)unused;
    mdn_gc_spare_if_condemned(((struct mdn_gc_finalizer *)entry)->address);
    return true;
}

/* A finalizer may be registered under any address in its block, so none can be looked up. */
void mdn_gc_condemn_retired(void)
{
    if (!mdn_gc_watchers_condemn_retired())
        return;
    gather();
    filter(spare, NULL);
    for (size_t i = queue.first; i < queue.entries.count; i++)
        spare(queued(i), NULL);
}

MDN_FAST bool mark_data(void *entry, void *marker)
{
    uintptr_t data = (uintptr_t)((struct mdn_gc_finalizer *)entry)->data;
    if (mdn_page_find(data))
        mdn_mark_word(marker, data, true);
    return true;
}

static void mark_registered_data(struct mdn_marker *marker)
{
    mdn_assert_stopped();
    gather();
    filter(mark_data, marker);
}

static void mark_queued(struct mdn_marker *marker)
{
    for (size_t i = queue.first; i < queue.entries.count; i++) {
        mdn_mark_word(marker, (uintptr_t)queued(i)->address, true);
        mark_data(queued(i), marker);
    }
}

void mdn_gc_finalizers_mark_roots(struct mdn_marker *marker)
{
    mark_registered_data(marker);
    mark_queued(marker);
}

size_t mdn_gc_finalizers_mark_and_drain(struct mdn_marker *marker)
{
    static uint64_t run_before;
    mark_registered_data(marker);
    bool is_moving = queue.entries.count && mdn_gc.usage.totals.finalizers_run != run_before;
    run_before = mdn_gc.usage.totals.finalizers_run;
    mdn_mark_drain(marker);
    size_t bytes = is_moving ? mdn_mark_count_bytes(marker) : 0;
    mark_queued(marker);
    mdn_mark_drain(marker);
    return is_moving ? mdn_gc_dying_share(mdn_mark_count_bytes(marker) - bytes, 1) : 0;
}

size_t mdn_gc_finalizers_count(void)
{
    return mdn_lazy_table_count(&registered);
}

MDN_FAST bool is_unmarked(const struct mdn_gc_finalizer *entry)
{
    const uint8_t *state = mdn_gc_state_byte(entry->address);
    return state && (*state & MDN_CELL_LIVE);
}

/* Moves an entry's copy to the queue, for the caller to take out of the table. */
MDN_FAST bool enqueue(const struct mdn_gc_finalizer *entry)
{
    size_t count = queue.entries.count + 1;
    if (entry->due || (count * sizeof *entry > queue.entries.capacity_bytes &&
                       !mdn_array_reserve(&queue.entries, count, sizeof *entry)))
        return false;
    mdn_store(&queue.entries.count, count);
    *queued(count - 1) = *entry;
    return true;
}

/* Makes the queue's last entries final. */
static void announce_queued(size_t first)
{
    for (size_t i = first; i < queue.entries.count; i++) {
        queued(i)->due = true;
        promised_entries += queued(i)->order == MIDDEN_ORDER_REVOCABLE;
    }
    for (size_t i = first; mdn_gc.hooks->finalizer_queued && i < queue.entries.count; i++)
        mdn_gc.hooks->finalizer_queued(queued(i)->address);
}

/* There are two rounds: for all but MIDDEN_ORDER_LAST, and then for those. */
struct round {
    struct mdn_marker *marker;
    bool is_last, has_last, has_ordered;
    size_t candidates;
};

static bool is_ordered(const struct mdn_gc_finalizer *entry)
{
    return entry->order == MIDDEN_ORDER_TOPOLOGICAL || entry->order == MIDDEN_ORDER_IGNORE_SELF;
}

/* A block that the queue has no room for is kept for the next collection. */
MDN_FAST bool stays_registered(void *item, void *data)
{
    struct round *round = data;
    const struct mdn_gc_finalizer *entry = item;
    if (!is_unmarked(entry))
        return true;
    if (entry->order == MIDDEN_ORDER_LAST && !round->is_last)
        return round->has_last = true;
    round->has_ordered |= is_ordered(entry);
    if (enqueue(entry))
        return false;
    mdn_mark_word(round->marker, (uintptr_t)entry->address, true);
    return round->has_ordered = true;
}

/* What an ordered finalizer's block reaches must outlast it, so is not finalized yet. */
static void mark_from_ordered(struct mdn_marker *marker, const struct mdn_gc_finalizer *entry)
{
    struct mdn_cell cell;
    if (!is_ordered(entry) || !is_unmarked(entry) || !mdn_gc_find(entry->address, &cell))
        return;
    /* Marked for the moment, so that its pointers to itself are not followed. */
    bool ignores_self = entry->order == MIDDEN_ORDER_IGNORE_SELF;
    if (ignores_self)
        mdn_mark_set(marker, cell, true);
    mdn_mark_contents(marker, cell);
    if (ignores_self)
        mdn_mark_set(marker, cell, false);
    mdn_mark_drain(marker);
    if ((*cell.state & MDN_CELL_MARKED) && mdn_gc.hooks->finalizer_cycle)
        mdn_gc.hooks->finalizer_cycle((void *)cell.start);
}

/* Of the queue's last entries, those that must wait their turn go back to the table. */
static void put_in_order(struct mdn_marker *marker, size_t first)
{
    mdn_mark_drain(marker);
    for (size_t i = first; i < queue.entries.count; i++)
        mark_from_ordered(marker, queued(i));
    size_t kept = first;
    for (size_t i = first; i < queue.entries.count; i++) {
        if (is_unmarked(queued(i)))
            *queued(kept++) = *queued(i);
        else
            enter(*queued(i));
    }
    mdn_store(&queue.entries.count, kept);
}

static bool count_if_unmarked(void *entry, void *count)
{
    *(size_t *)count += is_unmarked(entry);
    return true;
}

static bool mark_from_if_ordered(void *entry, void *marker)
{
    mark_from_ordered(marker, entry);
    return true;
}

/* Where most must wait their turn, this spares the queue from holding them all for a moment. It
   counts those that it holds back. */
static size_t hold_back_in_place(struct mdn_marker *marker)
{
    size_t before = 0, after = 0;
    filter(count_if_unmarked, &before);
    filter(mark_from_if_ordered, marker);
    filter(count_if_unmarked, &after);
    return before - after;
}

static bool mark_from_last(void *item, void *marker)
{
    const struct mdn_gc_finalizer *entry = item;
    struct mdn_cell cell;
    if (is_unmarked(entry) && mdn_gc_find(entry->address, &cell))
        mdn_mark_contents(marker, cell);
    return true;
}

/* All are chosen before any is marked, so that cycles go together. */
static void queue_unmarked(struct round *round)
{
    enum { BLOCKS_PER_DRAIN = 2048 };
    size_t first = queue.entries.count;
    filter(stays_registered, round);
    round->candidates += queue.entries.count - first;
    if (round->has_ordered)
        put_in_order(round->marker, first);
    announce_queued(first);
    if (round->has_last && !round->is_last)
        filter(mark_from_last, round->marker);
    for (size_t i = first; i < queue.entries.count; i++) {
        mdn_mark_word(round->marker, (uintptr_t)queued(i)->address, true);
        if (i % BLOCKS_PER_DRAIN == 0)
            mdn_mark_drain(round->marker);
    }
    mdn_mark_drain(round->marker);
}

size_t mdn_gc_finalizers_queue(struct mdn_marker *marker)
{
    mdn_gc_assert_phase(MDN_GC_MARK_TERMINATION);
    allocated_bytes_at[mdn_gc.usage.totals.collections % HISTORY] =
        mdn_gc.usage.totals.allocated_bytes;
    gather();
    mdn_store(&mdn_gc.new_finalizers, 0);
    descriptors = (struct mdn_descriptor_watch){0};
    mdn_lazy_table_shrink(&registered, promised_entries);

    size_t before = queue.entries.count, bytes = mdn_mark_count_bytes(marker);
    static bool did_most_wait;
    size_t held_back = did_most_wait ? hold_back_in_place(marker) : 0;
    struct round round = {.marker = marker};
    queue_unmarked(&round);
    round.is_last = true;
    if (round.has_last)
        queue_unmarked(&round);
    bytes = mdn_mark_count_bytes(marker) - bytes;
    mdn_gc_shrink_array(&queue.entries,
                        (before + round.candidates) * sizeof(struct mdn_gc_finalizer));
    size_t count = queue.entries.count - before, candidates = round.candidates + held_back;
    size_t turns = count ? candidates / count : 0;
    did_most_wait = candidates > 2 * count;
    bool are_dying = count && turns <= MOST_TURNS;
    last_turns = are_dying ? turns : 1;
    return are_dying ? mdn_gc_dying_share(bytes, turns) : 0;
}

static bool cannot_be_queued(void *entry, void *unused)
{
    (void)unused;
    return !enqueue(entry);
}

size_t midden_host_queue_all_finalizers(void)
{
    mdn_gc_lock();
    gather();
    size_t first = queue.entries.count;
    filter(cannot_be_queued, NULL);
    size_t count = queue.entries.count - first;
    announce_queued(first);
    mdn_gc_unlock();
    return count;
}

/* Taking them to run. */

bool midden_host_finalizers_waiting(void)
{
    return mdn_load(&queue.entries.count) != 0;
}

/* Unregisters a revocable finalizer that is about to run. False if it has been revoked. */
static bool confirm(struct mdn_gc_finalizer *waiting, bool was_entered)
{
    if (waiting->order != MIDDEN_ORDER_REVOCABLE)
        return true;
    if (!was_entered) {
        promised_entries--;
        return true;
    }
    struct mdn_gc_finalizer *entry = mdn_lazy_table_find(&registered, (uintptr_t)waiting->address);
    if (!entry || !entry->due)
        return false;
    *waiting = *entry;
    mdn_lazy_table_remove(&registered, entry);
    return true;
}

bool mdn_gc_finalizers_dequeue(struct mdn_gc_finalizer *entry, struct mdn_gc_batch *batch)
{
    mdn_assert_world_locked();
    if (batch)
        recall(batch);
    /* A borrower may be slow, or may never come back from a finalizer. */
    if (queue.first + 1 == queue.entries.count)
        recall_all();
    bool any = false;
    for (; !any && queue.first < queue.entries.count; queue.first++) {
        *entry = *queued(queue.first);
        any = confirm(entry, queue.first < queue.entered);
    }
    if (any)
        count_as_run(entry);
    if (queue.first == queue.entries.count) {
        mdn_assert(!queue.batches);
        queue.first = queue.entered = 0;
        mdn_store(&queue.entries.count, 0);
    } else if (batch) {
        lend_if_plenty(batch);
    }
    return any;
}

static bool verify_entry(void *item, void *broken)
{
    const struct mdn_gc_finalizer *entry = item;
    struct mdn_cell cell;
    if (!mdn_gc_find(entry->address, &cell) || !(*cell.state & MDN_GC_WATCHED))
        *(const char **)broken = "collector: a finalizer's block is gone";
    if (!entry->function ||
        (entry->due && (entry->order != MIDDEN_ORDER_REVOCABLE || queue.first >= queue.entered)))
        *(const char **)broken = "collector: a finalizer is registered that should not be";
    return true;
}

const char *mdn_gc_finalizers_verify(void)
{
    const char *broken = mdn_lazy_table_verify(&registered);
    gather();
    filter(verify_entry, (void *)&broken);
    if (queue.entries.count && queue.first >= queue.entries.count)
        return "collector: the queue of finalizers seems to wait, and is empty";
    if ((mdn_lazy_table_count(&registered) + promised_entries) * sizeof(struct mdn_gc_finalizer) >
        registered.log.capacity_bytes)
        return "collector: there is no room for the finalizers that threads may register";
    return broken;
}
