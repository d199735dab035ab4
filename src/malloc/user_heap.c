#include "malloc/user_heap.h"

#include <string.h>

#include "malloc/large.h"

/* A bin holds up to a whole group of state bytes, and up to a page. */
enum { MOST_ENTRIES = MDN_STATE_GROUP, MOST_BIN_BYTES = MDN_PAGE_BYTES };

/* Another thread cannot use what is in a lane, so a bin has only this share of the limit. */
enum { LIMIT_SHARES = 256 };

/* The limit. */

static size_t room_bytes(const struct mdn_user_heap *heap, size_t charged_bytes)
{
    return mdn_excess(mdn_load(&heap->limit_bytes), charged_bytes);
}

/* Charges for as many items as the limit allows, up to `wanted`, and counts them. */
static size_t charge(struct mdn_user_heap *heap, size_t wanted, size_t item_bytes)
{
    size_t before = mdn_load(&heap->charged_bytes), count;
    do {
        size_t room = room_bytes(heap, before);
        count = mdn_likely(wanted * item_bytes <= room) ? wanted : room / item_bytes;
    } while (count && !__atomic_compare_exchange_n(&heap->charged_bytes, &before,
                                                   before + count * item_bytes, true,
                                                   __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    return count;
}

static void refund(struct mdn_user_heap *heap, size_t bytes)
{
    if (bytes)
        __atomic_sub_fetch(&heap->charged_bytes, bytes, __ATOMIC_RELAXED);
}

bool mdn_user_heap_allows(const struct mdn_user_heap *heap, size_t size)
{
    size_t bytes = size <= MDN_LARGEST_CELL_BYTES ? mdn_class_bytes(mdn_class_of(size))
                                                  : mdn_align_up(size, MDN_PAGE_BYTES);
    return bytes <= room_bytes(heap, mdn_load(&heap->charged_bytes));
}

/* Lanes. */

static unsigned lowest_class(uint64_t classes)
{
    return mdn_lowest_bit(classes) + 1;
}

static size_t count_of(const struct mdn_bin *bin)
{
    const struct mdn_entry *top = mdn_load_acquire(&bin->top);
    return top ? (size_t)(top - bin->base) : 0;
}

static size_t entries_in(size_t bytes, unsigned size_class)
{
    size_t cell_bytes = mdn_class_bytes(size_class);
    return bytes >= MOST_ENTRIES * cell_bytes ? MOST_ENTRIES
                                              : (uint32_t)bytes / (uint32_t)cell_bytes;
}

/* It may be 0. */
static size_t capacity_for(const struct mdn_user_heap *heap, unsigned size_class)
{
    return entries_in(mdn_min(mdn_load(&heap->limit_bytes) / LIMIT_SHARES, MOST_BIN_BYTES),
                      size_class);
}

/* Returns all but `kept` cells to the shelves. That overwrites their entries, so they leave the bin
   first. */
static void flush(struct mdn_user_heap *heap, struct mdn_bin *bin, size_t kept)
{
    size_t count = count_of(bin);
    if (count <= kept)
        return;
    mdn_store(&bin->top, bin->base + kept);
    mdn_compiler_fence();
    refund(heap, mdn_shelves_return(bin->base + kept, count - kept));
}

/* As charge, but at the limit it first gives up the cells that the calling thread has set aside. */
static size_t charge_or_flush(struct mdn_user_heap *heap, size_t wanted, size_t item_bytes)
{
    size_t count = charge(heap, wanted, item_bytes);
    struct mdn_lane *lane = count ? NULL : mdn_user_heap_lane(heap);
    if (!lane)
        return count;
    for (uint64_t classes = lane->classes; classes; classes &= classes - 1)
        flush(heap, &lane->bins[lowest_class(classes)], 0);
    return charge(heap, 1, item_bytes);
}

/* NULL if other threads have them all, or memory has run out. */
static struct mdn_lane *claim_lane(struct mdn_user_heap *heap)
{
    if (mdn_load(&heap->users[MDN_MOST_LANES - 1].cache))
        return NULL;
    struct mdn_lane *lane = NULL;
    mdn_shelves_lock(&heap->shelves);
    struct mdn_lane_user *user = heap->users, *end = user + MDN_MOST_LANES;
    while (user < end && user->cache)
        user++;
    if (user < end && !user->lane && (user->lane = mdn_meta_alloc(sizeof *lane)))
        memset(user->lane, 0, sizeof *lane);
    if (user < end && (lane = user->lane))
        mdn_store_release(&user->cache, mdn_thread_cache);
    mdn_shelves_unlock(&heap->shelves);
    return lane;
}

/* The calling thread's, with its array; or NULL. */
static struct mdn_bin *own_bin(struct mdn_user_heap *heap, unsigned size_class)
{
    if (size_class >= MDN_LANE_CLASSES)
        return NULL;
    struct mdn_lane *lane = mdn_user_heap_lane(heap);
    if (!lane && !(lane = claim_lane(heap)))
        return NULL;
    struct mdn_bin *bin = &lane->bins[size_class];
    if (mdn_likely(bin->base))
        return bin;
    size_t entries = MDN_BIN_LOOKAHEAD + entries_in(MOST_BIN_BYTES, size_class);
    struct mdn_entry *array = mdn_meta_alloc(entries * sizeof *array);
    if (!array)
        return NULL;
    array += MDN_BIN_LOOKAHEAD;
    /* Locked against those who count it, and against fork. */
    mdn_shelves_lock(&heap->shelves);
    *bin = (struct mdn_bin){array, array, array, array};
    lane->classes |= UINT64_C(1) << (size_class - 1);
    mdn_shelves_unlock(&heap->shelves);
    return bin;
}

size_t mdn_user_heap_count_cached(struct mdn_user_heap *heap, size_t *by_class)
{
    size_t total = 0;
    mdn_shelves_lock(&heap->shelves);
    for (size_t i = 0; i < MDN_MOST_LANES && heap->users[i].cache; i++) {
        const struct mdn_lane *lane = heap->users[i].lane;
        for (uint64_t classes = lane->classes; classes; classes &= classes - 1) {
            unsigned size_class = lowest_class(classes);
            size_t bytes = count_of(&lane->bins[size_class]) * mdn_class_bytes(size_class);
            total += bytes;
            if (by_class)
                by_class[size_class] += bytes;
        }
    }
    mdn_shelves_unlock(&heap->shelves);
    return total;
}

static void reset_lane(struct mdn_lane_user *user, bool is_kept)
{
    struct mdn_lane *lane = user->lane;
    for (uint64_t classes = lane->classes; classes; classes &= classes - 1) {
        struct mdn_bin *bin = &lane->bins[lowest_class(classes)];
        bin->top = bin->limit = bin->base;
        if (!is_kept)
            mdn_meta_free(bin->base - MDN_BIN_LOOKAHEAD);
    }
    if (!is_kept)
        mdn_meta_free(lane);
    *user = (struct mdn_lane_user){NULL, is_kept ? lane : NULL};
}

void mdn_user_heap_reset_lanes(struct mdn_user_heap *heap, size_t kept_lanes)
{
    mdn_shelves_lock(&heap->shelves);
    for (size_t i = 0; i < MDN_MOST_LANES && heap->users[i].lane; i++)
        reset_lane(&heap->users[i], i < kept_lanes);
    mdn_shelves_unlock(&heap->shelves);
}

/* Cells. */

/* Reserves up to `wanted` cells, writing their entries from `entries` up, and counts them. */
static size_t reserve(struct mdn_user_heap *heap, unsigned size_class, struct mdn_entry *entries,
                      size_t wanted)
{
    size_t cell_bytes = mdn_class_bytes(size_class);
    if (!(wanted = charge_or_flush(heap, wanted, cell_bytes)))
        return 0;
    size_t taken = mdn_shelves_take(&heap->shelves, size_class, entries + wanted, wanted,
                                    &mdn_thread_heap_current()->grown_bytes);
    if (taken < wanted) {
        memmove(entries, entries + wanted - taken, taken * sizeof *entries);
        refund(heap, (wanted - taken) * cell_bytes);
    }
    return taken;
}

void *mdn_user_heap_take_cell(struct mdn_user_heap *heap, unsigned size_class)
{
    struct mdn_bin *bin = own_bin(heap, size_class);
    size_t capacity = bin ? capacity_for(heap, size_class) : 0;
    if (capacity && !count_of(bin)) {
        bin->limit = bin->base + capacity;
        mdn_store_release(&bin->top, bin->base + reserve(heap, size_class, bin->base, capacity));
    }
    if (capacity || (bin && count_of(bin)))
        return mdn_bin_pop(bin, MDN_LIVE_IN_HEAP, true);
    struct mdn_entry entry;
    if (!reserve(heap, size_class, &entry, 1))
        return NULL;
    mdn_cell_change(entry.state, MDN_CELL_RESERVED, MDN_LIVE_IN_HEAP);
    return entry.cell;
}

/* Freeing claims no lane: cells would be stranded with a thread that never allocates. */
void mdn_user_heap_free_cell(struct mdn_user_heap *heap, struct mdn_cell cell)
{
    struct mdn_entry entry = {(void *)cell.start, cell.state};
    unsigned size_class = cell.span->size_class;
    struct mdn_lane *lane = size_class < MDN_LANE_CLASSES ? mdn_user_heap_lane(heap) : NULL;
    struct mdn_bin *bin = lane ? &lane->bins[size_class] : NULL;
    if (bin && bin->base) {
        size_t capacity = capacity_for(heap, size_class);
        if (count_of(bin) >= capacity)
            flush(heap, bin, capacity / 2);
        bin->limit = bin->base + capacity;
        if (mdn_bin_put(bin, entry.cell, entry.state))
            return;
    }
    refund(heap, mdn_shelves_return_one(entry));
}

/* Large blocks. */

/* What a large block of this size is charged, or 0 if there can be none. */
static size_t whole_pages(size_t size)
{
    return size <= mdn_map.most_bytes ? mdn_align_up(size, MDN_PAGE_BYTES) : 0;
}

void *mdn_user_heap_take_large(struct mdn_user_heap *heap, size_t size, size_t alignment)
{
    size_t bytes = whole_pages(size);
    if (!bytes || !charge_or_flush(heap, 1, bytes))
        return NULL;
    void *block = mdn_large_take(mdn_thread_heap_current(), size, alignment);
    if (!block) {
        refund(heap, bytes);
        return NULL;
    }
    /* A thread that caches large blocks rounds them up further. */
    struct mdn_span *span = mdn_cell_at((uintptr_t)block).span;
    if (span->cell_bytes > bytes && !charge(heap, 1, span->cell_bytes - bytes))
        mdn_large_resize(span, bytes);
    mdn_shelves_lock(&heap->shelves);
    mdn_span_set_owner(span, mdn_meta_handle(heap));
    mdn_cell_set_flags(mdn_span_states(span), MDN_MALLOC_IN_HEAP, true);
    mdn_span_list_append(&heap->large, span);
    mdn_shelves_unlock(&heap->shelves);
    return block;
}

bool mdn_user_heap_resize_large(struct mdn_user_heap *heap, struct mdn_span *span, size_t size)
{
    size_t old_bytes = span->cell_bytes, bytes = whole_pages(size);
    if (!bytes || (bytes > old_bytes && !charge_or_flush(heap, 1, bytes - old_bytes)))
        return false;
    bool is_done = mdn_large_resize(span, size);
    refund(heap, mdn_max(bytes, old_bytes) - span->cell_bytes);
    return is_done;
}

void mdn_user_heap_drop_large(struct mdn_user_heap *heap, struct mdn_span *span)
{
    mdn_shelves_lock(&heap->shelves);
    mdn_span_list_remove(&heap->large, span);
    mdn_cell_set_flags(mdn_span_states(span), MDN_MALLOC_IN_HEAP, false);
    mdn_span_set_owner(span, 0);
    mdn_shelves_unlock(&heap->shelves);
    refund(heap, span->cell_bytes);
}
