#include "malloc/cache.h"

#include <string.h>

#include "heap/meta.h"
#include "malloc/shelves.h"
#include "os/thread.h"

/* A bin starts small, and doubles each time that it runs empty or full. */
enum { LEAST_ENTRIES = 8, MOST_BIN_BYTES = 64 * 1024 };

#define TIDY_INTERVAL_BYTES MDN_MIB

_Static_assert((MDN_BIN_LOOKAHEAD + MDN_BIN_MOST_ENTRIES) * sizeof(struct mdn_entry) <=
                   MDN_META_LARGEST_BYTES,
               "");

static size_t count_of(const struct mdn_bin *bin)
{
    return (size_t)(mdn_load(&bin->top) - bin->floor);
}

static size_t capacity_of(const struct mdn_bin *bin)
{
    return (size_t)(bin->limit - bin->base);
}

/* Moves the cells to the bottom of an array. */
static void compact(struct mdn_bin *bin, struct mdn_entry *base, size_t capacity)
{
    size_t count = count_of(bin);
    mdn_assert(count <= capacity);
    if (count && bin->floor != base)
        memmove(base, bin->floor, count * sizeof *base);
    *bin = (struct mdn_bin){base + count, base, base + capacity, base};
}

static void grow(struct mdn_bin *bin, unsigned index)
{
    size_t most =
        index == MDN_OUTBOX ? MDN_BIN_MOST_ENTRIES : MOST_BIN_BYTES / mdn_class_bytes(index);
    size_t capacity = mdn_max(2 * capacity_of(bin), LEAST_ENTRIES);
    capacity = mdn_min(capacity, mdn_min(most, MDN_BIN_MOST_ENTRIES));
    if (capacity == capacity_of(bin))
        return;
    struct mdn_entry *old = bin->base;
    struct mdn_entry *array = mdn_meta_alloc((MDN_BIN_LOOKAHEAD + capacity) * sizeof *array);
    if (array)
        compact(bin, array + MDN_BIN_LOOKAHEAD, capacity);
    if (array && old)
        mdn_meta_free(old - MDN_BIN_LOOKAHEAD);
}

static void flush_oldest(struct mdn_bin *bin, size_t count)
{
    mdn_assert(count <= count_of(bin));
    mdn_shelves_return(bin->floor, count);
    bin->floor += count;
}

/* Takes the cache lock for the owner, and records that the bin is in use. */
static struct mdn_bin *lock_bin(struct mdn_thread_heap *heap, unsigned index)
{
    mdn_assert(heap == mdn_thread_heap_current() && index && index < MDN_BIN_COUNT);
    mdn_thread_heap_lock_cache(heap);
    heap->idle_ticks = 0;
    heap->tidy_tops[index] = NULL;
    return &heap->cache.bins[index];
}

static void refill(struct mdn_thread_heap *heap, struct mdn_bin *bin, unsigned size_class)
{
    mdn_assert_held(&heap->cache_lock);
    mdn_assert(!count_of(bin));
    size_t wanted = capacity_of(bin) - capacity_of(bin) / 2;
    size_t taken = mdn_shelves_take(heap, size_class, bin->base + wanted, wanted);
    bin->top = bin->base + wanted;
    bin->floor = bin->top - taken;
    compact(bin, bin->base, capacity_of(bin));
}

void *mdn_cache_refill_and_take(struct mdn_thread_heap *heap, unsigned size_class)
{
    struct mdn_bin *bin = lock_bin(heap, size_class);
    if (!count_of(bin)) {
        grow(bin, size_class);
        if (bin->base)
            refill(heap, bin, size_class);
    }
    void *cell = mdn_bin_take(bin);
    mdn_lock_release(&heap->cache_lock);
    mdn_cache_note_growth(heap, 0);
    return cell;
}

void mdn_cache_make_room_and_put(struct mdn_thread_heap *heap, unsigned bin_index,
                                 struct mdn_entry entry)
{
    struct mdn_bin *bin = lock_bin(heap, bin_index);
    grow(bin, bin_index);
    if (bin_index == MDN_OUTBOX) {
        flush_oldest(bin, count_of(bin));
        mdn_store(&heap->cache.outbox_bytes, 0);
    } else if (count_of(bin) == capacity_of(bin)) {
        flush_oldest(bin, count_of(bin) - count_of(bin) / 2);
    }
    if (bin->base)
        compact(bin, bin->base, capacity_of(bin));
    if (!mdn_bin_put(bin, entry.cell, entry.state))
        mdn_shelves_return_one(entry);
    mdn_lock_release(&heap->cache_lock);
}

static void empty(struct mdn_bin *bin)
{
    if (count_of(bin))
        flush_oldest(bin, count_of(bin));
    bin->top = bin->floor = bin->base;
}

void mdn_cache_note_growth(struct mdn_thread_heap *heap, size_t bytes)
{
    mdn_assert(heap == mdn_thread_heap_current());
    heap->grown_bytes += bytes;
    if (heap->grown_bytes < TIDY_INTERVAL_BYTES)
        return;
    heap->grown_bytes = 0;
    mdn_thread_heap_lock_cache(heap);
    for (unsigned index = 1; index < MDN_CLASS_COUNT; index++) {
        struct mdn_bin *bin = &heap->cache.bins[index];
        if (bin->base && bin->top == heap->tidy_tops[index]) {
            empty(bin);
            mdn_shelves_drop_spare(heap, index);
        }
        heap->tidy_tops[index] = bin->top;
    }
    mdn_lock_release(&heap->cache_lock);
}

void mdn_cache_drain(struct mdn_thread_heap *heap)
{
    mdn_thread_heap_lock_cache(heap);
    for (unsigned index = 1; index < MDN_BIN_COUNT; index++)
        empty(&heap->cache.bins[index]);
    mdn_store(&heap->cache.outbox_bytes, 0);
    mdn_lock_release(&heap->cache_lock);
}

/* The owner may be in the middle of a fast path, which takes no lock. So raise every floor to its
   limit, and have membarrier make the owner see that: each new take then fails, and waits for our
   lock. A take that is under way can get only the top cell, and a put writes only above the top.
   So the cells below the top one are ours to return. */
void mdn_cache_drain_idle(struct mdn_thread_heap *heap)
{
    struct mdn_bin *bins = heap->cache.bins;
    struct mdn_entry *floors[MDN_BIN_COUNT];
    mdn_thread_heap_lock_cache(heap);
    for (unsigned index = 0; index < MDN_BIN_COUNT; index++) {
        floors[index] = bins[index].floor;
        mdn_store(&bins[index].floor, bins[index].limit);
    }
    bool fenced = mdn_os_barrier_all_threads();
    for (unsigned index = 0; index < MDN_BIN_COUNT; index++) {
        size_t count = (size_t)(mdn_load_acquire(&bins[index].top) - floors[index]);
        size_t ours = index == MDN_OUTBOX ? count : fenced ? mdn_excess(count, 1) : 0;
        if (ours) {
            mdn_shelves_return(floors[index], ours);
            floors[index] += ours;
        }
        mdn_store(&bins[index].floor, floors[index]);
    }
    mdn_lock_release(&heap->cache_lock);
}

size_t mdn_cache_bytes(struct mdn_thread_heap *heap)
{
    size_t bytes = 0;
    mdn_thread_heap_lock_cache(heap);
    for (unsigned index = 1; index < MDN_CLASS_COUNT; index++)
        bytes += count_of(&heap->cache.bins[index]) * mdn_class_bytes(index);
    const struct mdn_bin *outbox = &heap->cache.bins[MDN_OUTBOX];
    const struct mdn_entry *top = mdn_load_acquire(&outbox->top);
    for (const struct mdn_entry *entry = outbox->floor; entry != top; entry++)
        bytes += mdn_page_at((uintptr_t)entry->cell)->cell_bytes;
    mdn_lock_release(&heap->cache_lock);
    return bytes;
}

static const char *verify_bin(const struct mdn_bin *bin, unsigned index)
{
    if (bin->base > bin->floor || bin->floor > bin->top || bin->top > bin->limit)
        return "malloc: a bin's ends are out of order";
    for (const struct mdn_entry *entry = bin->floor; entry != bin->top; entry++) {
        struct mdn_cell cell;
        if (!mdn_cell_find((uintptr_t)entry->cell, &cell) || cell.state != entry->state ||
            cell.start != (uintptr_t)entry->cell || cell.span->tag != MDN_TAG_MALLOC)
            return "malloc: a bin has an entry that is not a cell";
        if (mdn_load(cell.state) != MDN_CELL_RESERVED)
            return "malloc: a bin has a cell that is not reserved";
        if (index != MDN_OUTBOX && cell.span->size_class != index)
            return "malloc: a cell is in the wrong bin";
    }
    return NULL;
}

const char *mdn_cache_verify(struct mdn_thread_heap *heap)
{
    const char *fault = NULL;
    mdn_assert(heap == mdn_thread_heap_current());
    mdn_thread_heap_lock_cache(heap);
    for (unsigned index = 1; index < MDN_BIN_COUNT && !fault; index++)
        fault = verify_bin(&heap->cache.bins[index], index);
    mdn_lock_release(&heap->cache_lock);
    return fault;
}
