/* The slow paths. */
#include "malloc/malloc.h"

#include <errno.h>
#include <unistd.h>

#include "heap/heap.h"
#include "heap/misuse.h"
#include "heap/purge.h"
#include "malloc/cache.h"
#include "malloc/canary.h"
#include "malloc/large.h"
#include "malloc/perturb.h"
#include "malloc/quarantine.h"
#include "malloc/reclaim.h"
#include "malloc/registry.h"
#include "malloc/shelves.h"
#include "malloc/soft_limit.h"
#include "malloc/stats.h"
#include "malloc/user_heap.h"
#include "os/print.h"
#include "os/settings.h"

/* Smaller blocks get no room to grow in: they are cheap to move, and there are many. */
enum { LEAST_ROOMY_BYTES = 512, TOP_RUNG_BYTES = 256 * 1024 };

#define TIDY_INTERVAL_BYTES MDN_MIB

struct mdn_malloc_gate mdn_malloc_gate;

static void fill_offsets(uint16_t *offsets, size_t count, size_t step_bytes, bool open)
{
    for (size_t i = 0; i < count; i++) {
        size_t size_class = open ? mdn_class_of(i * step_bytes) : 0;
        mdn_store(&offsets[i], (uint16_t)(size_class * sizeof(struct mdn_bin)));
    }
}

static void fill_gate(bool open)
{
    struct mdn_malloc_gate *gate = &mdn_malloc_gate;
    fill_offsets(gate->bin_offsets, MDN_COUNT(gate->bin_offsets), MDN_GRANULE_BYTES, open);
    fill_offsets(gate->far_bin_offsets, MDN_COUNT(gate->far_bin_offsets), MDN_MALLOC_STEP_BYTES,
                 open);
}

/* Opens the fast paths, as far as no hook needs them closed. If this races with the setting of a
   hook, the worst result is that some blocks miss it. */
static void open_gate(void)
{
    size_t heap_bytes = mdn_load_acquire(&mdn_map.bytes);
    unsigned hooks = mdn_hooks_of_new();
    if (hooks & ~(unsigned)MDN_HOOK_SAMPLER)
        return;
    if (mdn_load(&mdn_malloc_gate.heap_bytes) != heap_bytes)
        mdn_store_release(&mdn_malloc_gate.heap_bytes, heap_bytes);
    if (!hooks && !mdn_load(&mdn_malloc_gate.bin_offsets[0]))
        fill_gate(true);
}

/* Closes the fast paths. A slow path opens them again once there is no reason left. */
void mdn_malloc_set_hook(enum mdn_hook_id id, const struct mdn_hook *hook, bool sees_new_blocks)
{
    mdn_hooks_attach(id, hook);
    if (sees_new_blocks) {
        __atomic_fetch_or(&mdn_hooks_slow_reasons, id, __ATOMIC_RELEASE);
        fill_gate(false);
    } else {
        __atomic_fetch_and(&mdn_hooks_slow_reasons, ~(unsigned)id, __ATOMIC_RELAXED);
    }
    mdn_store(&mdn_malloc_gate.heap_bytes, 0);
}

void mdn_malloc_perturb(uint8_t byte)
{
    mdn_store(&mdn_settings.malloc_perturb, byte);
    mdn_malloc_set_hook(MDN_HOOK_PERTURB, &mdn_perturb_hook, byte);
}

void mdn_malloc_start(char **environment)
{
    static struct mdn_purge_client purge_client = {.age = mdn_reclaim_idle};
    mdn_settings_load(environment);
    if (mdn_settings.malloc_check)
        mdn_malloc_set_hook(MDN_HOOK_CANARY, &mdn_canary_hook, true);
    if (mdn_settings.malloc_perturb)
        mdn_malloc_perturb((uint8_t)mdn_settings.malloc_perturb);
    mdn_registry_start();
    mdn_purge_add_client(&purge_client);
}

bool mdn_malloc_is_interrupted(void)
{
    return mdn_registry_holds_a_lock() || mdn_heap_is_interrupted();
}

/* A loop of small blocks never leaves the fast paths. So while the purger depends on polls, this
   thread's frees are diverted and counted. */
void mdn_malloc_after_free(size_t freed_bytes)
{
    enum { FREES_PER_POLL = 64 };
    mdn_purge_poll_eagerly(freed_bytes);
    mdn_soft_limit_check(false);
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    if (!heap)
        return;
    bool needs_polls = mdn_purge_needs_polls();
    mdn_store(&heap->cache.fast_owner, needs_polls ? MDN_NO_OWNER : heap->cache.owner);
    heap->cache.frees_until_poll = needs_polls ? FREES_PER_POLL : 0;
}

/* The calling thread's heap, ready for a slow path. NULL when memory runs out. */
static struct mdn_thread_heap *own_heap(uint32_t preferred_owner)
{
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    if (mdn_unlikely(!heap) && !(heap = mdn_registry_attach(preferred_owner)))
        return NULL;
    if (mdn_unlikely(mdn_load(&heap->budget.is_revoked)))
        mdn_reclaim_grants(heap);
    return heap;
}

static void *take_cell(struct mdn_thread_heap *heap, unsigned size_class)
{
    void *cell = mdn_bin_take(&heap->cache.bins[size_class]);
    return cell ? cell : mdn_cache_refill_and_take(heap, size_class);
}

static bool is_large(size_t size, size_t alignment)
{
    return size > MDN_LARGEST_CELL_BYTES || alignment > MDN_PAGE_BYTES;
}

/* As a thread makes the heap grow, it gives up the cached sizes that it has stopped using. */
static void *take(struct mdn_user_heap *within, size_t size, size_t alignment)
{
    struct mdn_thread_heap *heap = own_heap(0);
    if (heap && heap->grown_bytes >= TIDY_INTERVAL_BYTES) {
        heap->grown_bytes = 0;
        mdn_cache_tidy(heap);
        mdn_large_tidy(heap);
    }
    if (is_large(size, alignment))
        return within ? mdn_user_heap_take_large(within, size, alignment)
                      : mdn_large_take(heap, size, alignment);
    if (!heap)
        return NULL;
    return within ? mdn_user_heap_take_cell(within, mdn_class_of(size))
                  : take_cell(heap, mdn_class_of(size));
}

MDN_FAST size_t room_for(unsigned hooks, size_t size)
{
    return mdn_unlikely(hooks) ? mdn_hooks_room(hooks, size) : size;
}

/* Aborts unless it is the start of a live block. */
MDN_FAST struct mdn_cell live_cell(void *block, const char *operation)
{
    uintptr_t address = (uintptr_t)block;
    const struct mdn_page *page = mdn_page_find(address);
    if (mdn_likely(page && page->tag == MDN_TAG_MALLOC)) {
        struct mdn_place place = mdn_page_place(page, address);
        struct mdn_cell cell = {mdn_page_span(page), address, page->states + place.index};
        if ((place.is_start || address == cell.span->start) &&
            (mdn_load(cell.state) & MDN_CELL_IN_USE))
            return cell;
    }
    mdn_misuse_abort(block, operation, MDN_MISUSE_MALLOC);
}

MDN_FAST size_t usable_size(unsigned hooks, struct mdn_cell cell, const char *operation)
{
    return mdn_unlikely(hooks) ? mdn_hooks_usable_size(hooks, cell, operation)
                               : cell.span->cell_bytes;
}

size_t mdn_malloc_usable_size(void *block)
{
    struct mdn_cell cell = live_cell(block, "malloc_usable_size");
    return usable_size(mdn_hooks_of(cell), cell, "malloc_usable_size");
}

MDN_FAST void *allocate_within(struct mdn_user_heap *within, size_t size, size_t alignment,
                               bool zeroed)
{
    mdn_assert(alignment && !(alignment & (alignment - 1)));
    unsigned hooks = mdn_hooks_of_new();
    size_t room = mdn_max(room_for(hooks, size), 1);
    if (!is_large(room, alignment))
        room = mdn_align_up(room, alignment);
    void *block = take(within, room, alignment);
    if (!block && room <= mdn_map.most_bytes && (!within || mdn_user_heap_allows(within, room))) {
        mdn_reclaim_caches();
        if (mdn_heap_has_limit())
            mdn_reclaim_shelves(MDN_PURGE_TICKS + 1);
        block = take(within, room, alignment);
    }
    if (!block) {
        mdn_stats_count_failure();
        errno = ENOMEM;
        return NULL;
    }
    open_gate();
    if (zeroed && is_large(room, alignment))
        mdn_span_zero(mdn_page_span(mdn_page_at((uintptr_t)block)));
    else if (zeroed)
        memset(block, 0, size);
    if (within && hooks)
        mdn_store(&within->has_hooked_blocks, true);
    if (mdn_unlikely(hooks))
        mdn_hooks_sized(hooks, live_cell(block, "malloc"), zeroed ? size : 0, size);
    mdn_soft_limit_check(true);
    return block;
}

MDN_SLOW static void *allocate(size_t size, size_t alignment, bool zeroed)
{
    return allocate_within(NULL, size, alignment, zeroed);
}

void *mdn_malloc_in(struct mdn_user_heap *within, size_t size, size_t power_of_two, bool zeroed)
{
    mdn_user_heap_check(within, "an allocation");
    return allocate_within(within, size, power_of_two, zeroed);
}

__attribute__((noinline)) static void *allocate_large(size_t size)
{
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    void *block = heap ? mdn_large_take_cached(heap, size) : NULL;
    return block ? block : allocate(size, 1, false);
}

MDN_FAST void *take_unsampled(size_t size)
{
    if (mdn_likely(mdn_hooks_of_new() != MDN_HOOK_SAMPLER) || size > MDN_MALLOC_FAST_BYTES ||
        (size | 1) > mdn_hooks_sample_gap)
        return NULL;
    void *cell = mdn_bin_take(&mdn_thread_cache->bins[mdn_class_of(size)]);
    if (cell)
        mdn_hooks_sample_gap -= size | 1;
    return cell;
}

/* With no prefetch: each of these cells is on a page of its own, and all begin in a few sets of the
   processor's cache. */
MDN_FAST void *take_far(size_t size)
{
    size_t steps = (size + MDN_MALLOC_STEP_BYTES - 1) / MDN_MALLOC_STEP_BYTES;
    size_t offset = mdn_load_once(&mdn_malloc_gate.far_bin_offsets[steps]);
    struct mdn_bin *bin = (struct mdn_bin *)((char *)mdn_thread_cache->bins + offset);
    mdn_keep(bin);
    return mdn_bin_pop(bin, MDN_CELL_LIVE, false);
}

/* Sizes beyond the fast path's have caches too. */
void *mdn_malloc_slow(size_t size)
{
    void *cell = NULL;
    if (mdn_likely(size > MDN_MALLOC_FAST_BYTES && size <= MDN_LARGEST_CELL_BYTES))
        cell = take_far(size);
    else if (size <= MDN_MALLOC_FAST_BYTES)
        cell = take_unsampled(size);
    else if (!mdn_hooks_of_new())
        return allocate_large(size);
    return mdn_likely(cell) ? cell : allocate(size, 1, false);
}

void *mdn_malloc_zeroed_slow(size_t size)
{
    void *unsampled = take_unsampled(size);
    return unsampled ? memset(unsampled, 0, size) : allocate(size, 1, true);
}

void *mdn_malloc_aligned(size_t size, size_t power_of_two)
{
    void *block = is_large(size, power_of_two)
                      ? NULL
                      : mdn_malloc_try(mdn_align_up(mdn_max(size, 1), power_of_two));
    return block ? block : allocate(size, power_of_two, false);
}

MDN_FAST bool is_reused_here(const struct mdn_cache *cache, const struct mdn_page *page)
{
    return page->cell_bytes >= MDN_MEDIUM_BYTES || mdn_load(&page->owner) == cache->owner;
}

static void free_cell(struct mdn_entry entry, const struct mdn_page *page)
{
    struct mdn_thread_heap *heap = own_heap(mdn_load(&page->owner));
    if (heap)
        mdn_cache_make_room_and_put(
            heap, is_reused_here(&heap->cache, page) ? page->size_class : MDN_OUTBOX, entry);
    else
        mdn_shelves_return_one(entry);
}

MDN_SLOW void mdn_free_checked(void *block)
{
    struct mdn_cell cell = live_cell(block, "free");
    unsigned hooks = mdn_hooks_of(cell);
    if (mdn_unlikely(hooks)) {
        mdn_hooks_usable_size(hooks, cell, "free"); /* for its checks */
        mdn_hooks_freeing(hooks, cell);
    }
    if (mdn_unlikely(mdn_malloc_quarantine.admit)) {
        mdn_malloc_quarantine.admit(cell);
        return;
    }
    size_t bytes = cell.span->cell_bytes;
    struct mdn_user_heap *within = mdn_user_heap_of(cell);
    if (cell.span->size_class == MDN_CLASS_LARGE) {
        if (within)
            mdn_user_heap_drop_large(within, cell.span);
        mdn_large_free(own_heap(0), cell.span);
    } else if (within) {
        mdn_user_heap_free_cell(within, cell);
    } else {
        free_cell((struct mdn_entry){block, cell.state}, mdn_page_at(cell.start));
    }
    open_gate();
    mdn_malloc_after_free(bytes);
}

/* Whether a free may skip the slow path, and its poll. */
MDN_FAST bool may_skip_poll(struct mdn_cache *cache)
{
    if (mdn_likely(mdn_load(&cache->fast_owner) != MDN_NO_OWNER))
        return true;
    if (!cache->frees_until_poll)
        return false;
    cache->frees_until_poll--;
    return true;
}

__attribute__((noinline)) static void free_large(void *block, struct mdn_span *span)
{
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    if (!heap || (uintptr_t)block != span->start || !may_skip_poll(&heap->cache) ||
        !mdn_large_put_cached(heap, span))
        mdn_free_checked(block);
}

/* Counted and large frees, and those in heaps, are common enough for paths with no lock. */
void mdn_free_slow(void *block)
{
    struct mdn_cache *cache = mdn_thread_cache;
    const struct mdn_page *page = mdn_malloc_page(block);
    if (mdn_likely(page && page->tag == MDN_TAG_MALLOC)) {
        struct mdn_place place = mdn_page_place(page, (uintptr_t)block);
        struct mdn_entry entry = {block, page->states + place.index};
        bool is_plain = mdn_load(entry.state) == MDN_CELL_LIVE;
        if (is_plain && page->size_class == MDN_CLASS_LARGE) {
            free_large(block, mdn_page_span(page));
            return;
        }
        if (is_plain && place.is_start &&
            (is_reused_here(cache, page)
                 ? may_skip_poll(cache) &&
                       mdn_bin_put(&cache->bins[page->size_class], block, entry.state)
                 : mdn_free_to_outbox(cache, page, block)))
            return;
        if (mdn_load(entry.state) == MDN_LIVE_IN_HEAP && place.is_start &&
            mdn_user_heap_put(page, entry))
            return;
    }
    if (block)
        mdn_free_checked(block);
}

/* A block that has grown by a little will probably do so again. Until it is large enough to grow in
   place, it climbs a ladder of two sizes in each doubling. So it is copied seldom, wastes nothing
   if it stops at a round size, and leaves cells that other growing blocks will want. */
static size_t with_room_to_grow(size_t size, size_t old_room)
{
    if (size < LEAST_ROOMY_BYTES || size <= old_room || size - old_room > old_room / 8)
        return size;
    if (size <= TOP_RUNG_BYTES)
        return mdn_align_up(size, (size_t)1 << (mdn_log2(size - 1) - 1));
    return size + size / 8 + 32 * MDN_KIB;
}

/* A block that grows in small steps passes through each size once, and copying it costs more than
   the slow paths do. So its misses are not ones that larger caches should be granted for. */
static void excuse_misses(const struct mdn_span *from, size_t size)
{
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    if (heap && from->cell_bytes >= MDN_MEDIUM_BYTES)
        heap->history[from->size_class].has_run_empty = false;
    if (heap && is_large(size, 0))
        heap->uncached_large_frees = 0;
}

MDN_FAST void *allocate_beside(struct mdn_user_heap *within, size_t size)
{
    if (!within)
        return mdn_malloc(size);
    void *block = mdn_user_heap_try(within, size);
    return block ? block : mdn_malloc_in(within, size, 1, false);
}

/* Moves a block to a new one of `ample` bytes, or failing that of `size`. Returns NULL, with the
   block unchanged, if there is no memory. */
static void *move(unsigned hooks, struct mdn_cell cell, size_t old_size, size_t size, size_t ample)
{
    if (ample > size)
        excuse_misses(cell.span, ample);
    struct mdn_user_heap *within = mdn_user_heap_of(cell);
    void *block = allocate_beside(within, ample);
    if (!block && ample > size)
        block = allocate_beside(within, size);
    if (!block)
        return NULL;
    /* Remapping replaces whole pages, so it would undo what a hook has written in the new block. */
    if (cell.span->size_class == MDN_CLASS_LARGE && is_large(size, 0) &&
        !((hooks | mdn_hooks_of_new()) & ~(unsigned)MDN_HOOK_SAMPLER)) {
        mdn_hooks_freeing(hooks, cell);
        if (mdn_unlikely(mdn_malloc_quarantine.admit)) {
            mdn_malloc_quarantine.move_and_admit(cell, block, mdn_min(size, old_size));
            return block;
        }
        if (within)
            mdn_user_heap_drop_large(within, cell.span);
        mdn_large_move(cell.span, mdn_page_span(mdn_page_at((uintptr_t)block)),
                       mdn_min(size, old_size));
        mdn_malloc_after_free(old_size);
        return block;
    }
    mdn_copy_sparse(block, (void *)cell.start, mdn_min(size, old_size), false);
    if (mdn_unlikely(mdn_malloc_quarantine.admit))
        mdn_free_checked((void *)cell.start);
    else if (!mdn_free_try((void *)cell.start))
        mdn_free_slow((void *)cell.start);
    return block;
}

static bool resize_large(struct mdn_cell cell, size_t size)
{
    struct mdn_user_heap *within = mdn_user_heap_of(cell);
    return within ? mdn_user_heap_resize_large(within, cell.span, size)
                  : mdn_large_resize(cell.span, size);
}

static bool resize_in_place(struct mdn_cell cell, size_t room, size_t ample)
{
    if (mdn_malloc_fits(room, cell.span->cell_bytes))
        return true;
    /* Shrinking would give the tail to others, with no quarantine. */
    if (mdn_unlikely(mdn_malloc_quarantine.admit) && room < cell.span->cell_bytes)
        return false;
    if (cell.span->size_class != MDN_CLASS_LARGE || !is_large(room, 0) ||
        !((ample > room && resize_large(cell, ample)) || resize_large(cell, room)))
        return false;
    mdn_malloc_after_free(0);
    return true;
}

__attribute__((noinline)) static void *resize(void *block, size_t size)
{
    mdn_assert(size);
    struct mdn_cell cell = live_cell(block, "realloc");
    unsigned hooks = mdn_hooks_of(cell);
    size_t old_size = usable_size(hooks, cell, "realloc");
    size_t room = room_for(hooks | mdn_hooks_of_new(), size);
    /* A hook that adds room records the exact size, so there can be none to spare. */
    size_t ample = room > size ? size : with_room_to_grow(size, old_size);
    if (!resize_in_place(cell, room, ample)) {
        int saved_errno = errno;
        void *moved = move(hooks, cell, old_size, size, ample);
        if (!moved && size > old_size)
            return NULL;
        errno = saved_errno;
        if (moved)
            return moved;
    }
    if (mdn_unlikely(hooks))
        mdn_hooks_sized(hooks, cell, old_size, size);
    mdn_soft_limit_check(size > old_size);
    return block;
}

/* Strings and small arrays are moved often enough for a short path. NULL if it does not apply. */
MDN_FAST void *move_small(void *block, size_t size)
{
    const struct mdn_page *page = mdn_malloc_page(block);
    if (!page || page->tag != MDN_TAG_MALLOC || page->cell_bytes >= MDN_MEDIUM_BYTES ||
        mdn_malloc_fits(size, page->cell_bytes) || mdn_malloc_quarantine.admit)
        return NULL;
    struct mdn_place place = mdn_page_place(page, (uintptr_t)block);
    if (!place.is_start || mdn_load(page->states + place.index) != MDN_CELL_LIVE)
        return NULL;
    void *moved = mdn_malloc_try(with_room_to_grow(size, page->cell_bytes));
    if (!moved)
        return NULL;
    memcpy(moved, block, mdn_min(size, page->cell_bytes));
    if (!mdn_free_try(block))
        mdn_free_slow(block);
    return moved;
}

void *mdn_realloc_slow(void *block, size_t size)
{
    void *moved = move_small(block, size);
    return moved ? moved : resize(block, size);
}

/* Other threads may be in their fast paths, so their caches are left out. */
static void verify(void)
{
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    const char *fault = heap ? mdn_cache_verify(heap) : NULL;
    for (struct mdn_shelves *shelves = mdn_shelves_first(); shelves && !fault;
         shelves = shelves->next)
        fault = mdn_shelves_verify(shelves);
    if (fault || (fault = mdn_heap_verify()))
        mdn_fatal("the heap is damaged: %s", fault);
}

__attribute__((destructor)) static void verify_at_exit(void)
{
    if (MDN_ASSERTS && !mdn_heap_is_interrupted())
        verify();
}

bool mdn_malloc_trim(void)
{
    if (MDN_ASSERTS)
        verify();
    mdn_reclaim_caches();
    mdn_reclaim_shelves(MDN_PURGE_TICKS + 1);
    return mdn_purge_and_unmap_now();
}

struct mdn_usage mdn_malloc_usage(void)
{
    struct mdn_stats stats;
    mdn_stats_gather(&stats);
    return (struct mdn_usage){
        .used_bytes = stats.totals.live_bytes,
        .held_bytes = stats.totals.live_bytes + stats.totals.dirty_bytes,
        .trimmable_bytes = mdn_heap_usage().dirty_bytes,
        .peak_held_bytes = stats.totals.peak_in_use_bytes,
    };
}
