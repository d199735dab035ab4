/* The heaps of a library with a tool behind malloc: lists of its ordinary blocks.

   A heap and its slots are blocks too. So a tool that follows pointers finds a heap's blocks
   reachable for just as long as the heap is, and a heap that is lost is one leak. The table that
   leads back from a block is in memory that no tool searches.

   One lock guards it all. The backend is never called under it, and it is the last before the page
   heap's, since free may be called under any of a tool's. */
#include "malloc/listed_heaps.h"

#include <errno.h>

#include "heap/fork.h"
#include "os/lock.h"
#include "os/memory.h"
#include "os/print.h"
#include "os/table.h"

enum { FIRST_SLOTS = 30, MOST_SLOTS = 4094 };

#define SIGNATURE UINT64_C(0x7061656864656e6f)

/* A slot holds a block, or NULL while it is set aside. A vacant one holds the address of the next,
   plus 1. */
struct chunk {
    struct chunk *next;
    size_t count;
    void *slots[];
};

struct midden_heap {
    uint64_t signature;
    struct chunk *chunks;
    void **vacant;
    size_t live_bytes, limit_bytes;   /* by the sizes that were asked for */
    struct midden_heap *next, **link; /* in `rooted` */
};

struct entry {
    uintptr_t block;
    struct mdn_listing listing;
};

uint8_t *mdn_listed_counts;

static struct mdn_lock lock;
static struct mdn_table entries = {.entry_bytes = sizeof(struct entry)};

/* A collector must not take a heap, which the table points to, nor any block that a walk could
   find. So there this list holds them all. */
static struct midden_heap *rooted;

#ifndef MDN_BACKEND_COLLECTS
#define MDN_BACKEND_COLLECTS false
#endif

static void enter(void)
{
    mdn_lock_acquire(&lock, MDN_RANK_LISTED);
}

static void leave(void)
{
    mdn_lock_release(&lock);
}

static void check(const struct midden_heap *heap, const char *operation)
{
    if (!heap || heap->signature != SIGNATURE)
        mdn_fatal("%s was given %p, which is not a heap or has been destroyed", operation,
                  (const void *)heap);
}

static bool fail(void)
{
    errno = ENOMEM;
    return false;
}

/* Slots. */

static void vacate(struct midden_heap *heap, void **slot)
{
    mdn_assert_held(&lock);
    *slot = (void *)((uintptr_t)heap->vacant + 1);
    heap->vacant = slot;
}

static void *block_in(void *const *slot)
{
    return (uintptr_t)*slot & 1 ? NULL : *slot;
}

/* Drops the lock meanwhile. */
static bool add_slots(struct midden_heap *heap)
{
    size_t count = heap->chunks ? mdn_min(2 * heap->chunks->count + 2, MOST_SLOTS) : FIRST_SLOTS;
    leave();
    struct chunk *chunk = mdn_backend_alloc_zeroed(sizeof *chunk + count * sizeof(void *));
    enter();
    if (!chunk)
        return false;
    chunk->next = heap->chunks;
    chunk->count = count;
    heap->chunks = chunk;
    while (count--)
        vacate(heap, &chunk->slots[count]);
    return true;
}

/* Listings. */

static bool charge(struct mdn_listing *listing, size_t size)
{
    mdn_assert_held(&lock);
    struct midden_heap *heap = listing->heap;
    if (mdn_excess(size, listing->size) > mdn_excess(heap->limit_bytes, heap->live_bytes))
        return false;
    heap->live_bytes += size - listing->size;
    listing->size = size;
    return true;
}

static void give_up(struct mdn_listing listing)
{
    charge(&listing, 0);
    vacate(listing.heap, listing.slot);
}

static void count_listed(const void *block, int change)
{
    uint8_t *count = &mdn_listed_counts[mdn_listed_hash(block)];
    if (*count != UINT8_MAX)
        mdn_store(count, (uint8_t)(*count + change));
}

bool mdn_listed_reserve(struct midden_heap *heap, size_t size, struct mdn_listing *listing)
{
    check(heap, "an allocation");
    *listing = (struct mdn_listing){.heap = heap};
    enter();
    bool is_reserved = (heap->vacant || add_slots(heap)) && charge(listing, size);
    if (is_reserved) {
        listing->slot = heap->vacant;
        heap->vacant = (void **)((uintptr_t)*listing->slot - 1);
        *listing->slot = NULL;
    }
    leave();
    return is_reserved || fail();
}

bool mdn_listed_recharge(struct mdn_listing *listing, size_t size)
{
    enter();
    bool is_charged = charge(listing, size);
    leave();
    return is_charged || fail();
}

bool mdn_listed_settle(const struct mdn_listing *listing, void *block)
{
    enter();
    struct entry *entry = block ? mdn_table_add(&entries, (uintptr_t)block) : NULL;
    if (entry) {
        entry->listing = *listing;
        *listing->slot = block;
        count_listed(block, 1);
    } else {
        give_up(*listing);
    }
    leave();
    return entry || !block || fail();
}

static bool withdraw(void *block, struct mdn_listing *listing)
{
    struct entry *entry = mdn_table_find(&entries, (uintptr_t)block);
    if (!entry)
        return false;
    *listing = entry->listing;
    *listing->slot = NULL;
    mdn_table_remove(&entries, entry);
    count_listed(block, -1);
    return true;
}

bool mdn_listed_withdraw(void *block, struct mdn_listing *listing)
{
    enter();
    bool is_listed = withdraw(block, listing);
    leave();
    return is_listed;
}

void mdn_listed_forget(void *block)
{
    struct mdn_listing listing;
    enter();
    if (withdraw(block, &listing))
        give_up(listing);
    leave();
}

/* Heaps. */

struct midden_heap *midden_heap_create(void)
{
    enter();
    if (!mdn_listed_counts)
        mdn_store(&mdn_listed_counts, mdn_os_map((size_t)1 << MDN_LISTED_HASH_BITS));
    bool has_counts = mdn_listed_counts;
    leave();
    struct midden_heap *heap = has_counts || fail() ? mdn_backend_alloc_zeroed(sizeof *heap) : NULL;
    if (!heap)
        return NULL;
    heap->signature = SIGNATURE;
    heap->limit_bytes = SIZE_MAX;
    if (MDN_BACKEND_COLLECTS) {
        enter();
        if ((heap->next = rooted))
            rooted->link = &heap->next;
        heap->link = &rooted;
        rooted = heap;
        leave();
    }
    return heap;
}

MDN_FAST void free_blocks(struct midden_heap *heap)
{
    for (struct chunk *chunk = heap->chunks; chunk; chunk = chunk->next)
        for (size_t i = 0; i < chunk->count; i++)
            if (block_in(&chunk->slots[i]))
                mdn_heaps_free(chunk->slots[i], MDN_FAMILY_MALLOC);
    enter();
    mdn_table_shrink(&entries);
    struct chunk *chunk = heap->chunks;
    heap->chunks = NULL;
    heap->vacant = NULL;
    heap->live_bytes = 0; /* a fork may have ended a thread that had some set aside */
    leave();
    for (struct chunk *next; chunk; chunk = next) {
        next = chunk->next;
        mdn_backend_free(chunk, MDN_FAMILY_MALLOC);
    }
}

void midden_heap_clear(struct midden_heap *heap)
{
    check(heap, "midden_heap_clear");
    free_blocks(heap);
}

void midden_heap_destroy(struct midden_heap *heap)
{
    if (!heap)
        return;
    check(heap, "midden_heap_destroy");
    free_blocks(heap);
    if (MDN_BACKEND_COLLECTS) {
        enter();
        if ((*heap->link = heap->next))
            heap->next->link = heap->link;
        leave();
    }
    heap->signature = 0;
    mdn_backend_free(heap, MDN_FAMILY_MALLOC);
}

void midden_heap_set_limit(struct midden_heap *heap, size_t bytes)
{
    check(heap, "midden_heap_set_limit");
    enter();
    heap->limit_bytes = bytes ? bytes : SIZE_MAX;
    leave();
}

size_t midden_heap_live_bytes(struct midden_heap *heap)
{
    check(heap, "midden_heap_live_bytes");
    enter();
    size_t bytes = heap->live_bytes;
    leave();
    return bytes;
}

bool mdn_heaps_list(struct midden_heap *heap, struct mdn_array *blocks)
{
    check(heap, "midden_heap_walk");
    bool is_whole = true;
    enter();
    for (const struct chunk *chunk = heap->chunks; chunk; chunk = chunk->next)
        for (size_t i = 0; is_whole && i < chunk->count; i++)
            if (block_in(&chunk->slots[i]))
                is_whole = mdn_array_push(blocks, &chunk->slots[i], sizeof(void *));
    leave();
    return is_whole;
}

struct midden_heap *mdn_heaps_find(const void *block, size_t *usable_size)
{
    enter();
    const struct entry *entry = mdn_table_find(&entries, (uintptr_t)block);
    struct mdn_listing listing = entry ? entry->listing : (struct mdn_listing){0};
    leave();
    *usable_size = listing.size;
    return listing.heap;
}

/* Fork. */

static void before_fork(void)
{
    mdn_lock_before_fork(&lock, MDN_RANK_LISTED);
}

static void after_fork(bool in_child)
{
    (void)in_child;
    mdn_lock_after_fork(&lock);
}

static void start(void)
{
    static struct mdn_fork_client client = {.before = before_fork, .after = after_fork};
    mdn_fork_add_client(&client);
}

/* A constructor that runs before the library's others, so that fork takes this lock after theirs.
   The attribute refuses such a priority. */
__attribute__((used, section(".init_array.00100"))) static void (*starter)(void) = start;
