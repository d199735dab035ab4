/* Allocation's slow paths, and freeing.

   An allocation tries, in order: the rest of its bin's run (inline, in gc/host.h); the next run in
   the bin's span, with no lock; a new span, under the lock; and a collection. A free keeps the cell
   in the thread's bin with no lock, or else gives it to its span under the lock.

   Invariants:
   - With no lock, a thread changes its bins only while it is unstoppable. So a collection sees each
     bin whole, and may take its span and recycled cells away.
   - A cell is zero before a tracer can see it live.
   - Any call that may collect may also run finalizers, which may move the calling fiber to another
     thread. So the cache is fetched again after each. */
#include <string.h>

#include "gc/bins.h"
#include "gc/cycle.h"
#include "gc/finalize.h"
#include "gc/space.h"
#include "gc/steps.h"
#include "os/settings.h"

uint8_t midden_host_classes[MIDDEN_HOST_FAST_BYTES / 16 + 1];

_Static_assert((int)MIDDEN_HOST_CELL_BYTES == (int)MDN_LARGEST_CELL_BYTES,
               "the host's limit is the heap's");

enum { MOST_TRIES = 100 };

struct request {
    unsigned kind, size_class;
    size_t bytes, alignment;
};

static void count_for_stress(void)
{
    static size_t allocations;
    if (__atomic_add_fetch(&allocations, 1, __ATOMIC_RELAXED) % mdn_settings.gc_stress == 0 &&
        !mdn_load(&mdn_gc.tuning.is_on_request))
        mdn_gc_collect(MDN_GC_REQUESTED);
}

MDN_FAST void *take(struct mdn_gc_bin *bin)
{
    return midden_gc_bin_take((struct midden_gc_bin *)bin, bin->cell_bytes);
}

/* With no lock: the bin's run, or its next. */
MDN_FAST void *take_or_refill(struct mdn_gc_cache *cache, size_t kind, size_t size_class)
{
    struct mdn_gc_bin *bin = &cache->bins[kind][size_class];
    if (bin->next == bin->end) {
        struct mdn_thread *self = cache->thread;
        mdn_unstoppable_begin(self);
        mdn_gc_bin_next_run(cache, bin, mdn_gc.kinds[kind].zeroed);
        mdn_unstoppable_end(self);
    }
    return take(bin);
}

/* The next three are called locked, and unlock. */

static void *take_from_new_span(struct mdn_gc_cache *cache, const struct request *request)
{
    mdn_assert(cache->thread == mdn_this_thread && request->kind < mdn_gc.kind_count);
    struct mdn_gc_bin *bin = &cache->bins[request->kind][request->size_class];
    mdn_gc_bin_open(cache, request->kind, request->size_class);
    for (;;) {
        /* A finalizer may have allocated here, and left the bin with something. */
        bool has_cells = bin->next != bin->end || bin->recycled_count || bin->free_mask ||
                         mdn_gc_bin_has_groups(bin) ||
                         mdn_gc_bin_next_span(bin, request->kind, request->size_class);
        /* Unstoppable before unlocking, or a collection could take the span away again. */
        mdn_unstoppable_begin(cache->thread);
        mdn_gc_unlock();
        if (bin->next == bin->end)
            mdn_gc_bin_next_run(cache, bin, mdn_gc.kinds[request->kind].zeroed);
        mdn_unstoppable_end(cache->thread);
        void *block = take(bin);
        if (block || !has_cells)
            return block;
        mdn_gc_lock_beside_marker();
    }
}

/* Zeroing may take long, so collections go on meanwhile. They keep the block, whose address we
   hold, but it is not live until it is zero, and so no tracer reads what it held before. */
static void *take_large(const struct request *request)
{
    mdn_gc_space_sweep_for(request->kind, MDN_CLASS_LARGE, request->bytes);
    struct mdn_span *span =
        mdn_gc_space_add_large(request->kind, request->bytes, request->alignment);
    if (!span && mdn_gc.is_sweeping) {
        mdn_gc_space_finish_sweep();
        span = mdn_gc_space_add_large(request->kind, request->bytes, request->alignment);
    }
    void *block = span ? (void *)span->start : NULL;
    bool needs_zeroing = span && mdn_gc.kinds[request->kind].zeroed;
    if (needs_zeroing)
        mdn_cell_add_flags(mdn_span_states(span), MDN_GC_FREED);
    mdn_assert(!request->alignment || (uintptr_t)block % request->alignment == 0);
    /* The compiler must keep this copy, and not read the address from the span again. */
    __asm__ volatile("" : "+r"(block) : : "memory");
    mdn_gc_unlock();
    if (needs_zeroing) {
        mdn_span_zero(span);
        mdn_cell_publish_without_flags(mdn_span_states(span), MDN_GC_FREED);
    }
    return block;
}

static void *take_locked(struct mdn_gc_cache *cache, const struct request *request)
{
    mdn_assert_world_locked();
    cache->spans_taken++;
    return request->size_class ? take_from_new_span(cache, request) : take_large(request);
}

/* Collects, and then takes the lock. A finalizer may have moved the calling fiber to another
   thread, so this returns the cache to go on with; or NULL, unlocked, when memory runs out. */
static struct mdn_gc_cache *collect_and_lock(enum mdn_gc_reason reason, bool *ran)
{
    mdn_gc_recover_lock(reason);
    *ran = reason == MDN_GC_DUE && mdn_gc_is_slow(MDN_GC_SLOW_PACED) ? mdn_gc_steps_assist()
                                                                     : mdn_gc_collect(reason);
    struct mdn_gc_cache *cache = mdn_gc_cache_after_callback();
    if (cache)
        mdn_gc_lock_beside_marker();
    return cache;
}

/* A failure is final only right after a collection. Other threads may have used the room that it
   made, and blocks that waited for finalizers go only in the one after. */
MDN_SLOW static void *collect_and_retry(const struct request *request)
{
    void *block = NULL;
    bool may_gain = true;
    for (int tries = 0, finalizing = 0; !block && may_gain && tries < MOST_TRIES; tries++) {
        uint64_t finalized = mdn_load(&mdn_gc.usage.totals.finalizers_run);
        bool ran;
        struct mdn_gc_cache *cache = collect_and_lock(MDN_GC_OUT_OF_MEMORY, &ran);
        if (!cache)
            break;
        may_gain = ran && (mdn_gc.spans_taken_since ||
                           (finalized != mdn_gc.usage.totals.finalizers_run && !finalizing++));
        block = take_locked(cache, request);
    }
    return block;
}

/* Or do a step towards that. */
static bool must_collect_first(size_t large_bytes)
{
    return !mdn_gc.tuning.is_on_request &&
           (mdn_gc_is_slow(MDN_GC_SLOW_PACED) ? mdn_gc_steps_want_assist(large_bytes)
                                              : mdn_gc_is_due(large_bytes));
}

MDN_SLOW static void *allocate(const struct request *request)
{
    struct mdn_gc_cache *cache = mdn_gc_cache_current();
    if ((!cache && !(cache = mdn_gc_cache_attach())) || request->bytes > mdn_map.most_bytes)
        return NULL;
    mdn_gc_lock_beside_marker();
    mdn_gc_cache_account(cache);
    if (must_collect_first(request->size_class ? 0 : request->bytes)) {
        bool ran;
        mdn_gc_unlock();
        if (!(cache = collect_and_lock(MDN_GC_DUE, &ran)))
            return NULL;
    }
    void *block = take_locked(cache, request);
    if (!mdn_gc_is_inhibited())
        mdn_gc_space_poll_purger();
    if (mdn_gc_is_slow(MDN_GC_SLOW_PACED) && !mdn_gc_is_inhibited())
        mdn_gc_steps_keep_reserve();
    return block ? block : collect_and_retry(request);
}

MDN_FAST void *observed(void *block, size_t bytes)
{
    if (mdn_gc_is_slow(MDN_GC_SLOW_OBSERVED))
        mdn_gc.observer->allocated(block, bytes);
    return block;
}

MDN_SLOW static void *allocate_any(size_t kind, size_t bytes)
{
    struct mdn_gc_cache *cache = mdn_gc_cache_current();
    if (mdn_gc_is_slow(MDN_GC_SLOW_STRESS)) {
        count_for_stress();
        cache = mdn_gc_cache_after_callback();
    }
    if (mdn_gc_is_slow(MDN_GC_SLOW_THROTTLED)) {
        mdn_gc_steps_throttle();
        cache = mdn_gc_cache_after_callback();
    }
    if (mdn_gc_is_slow(MDN_GC_SLOW_URGENT) && !mdn_load(&mdn_gc.tuning.is_on_request)) {
        mdn_gc_collect(MDN_GC_DUE);
        cache = mdn_gc_cache_after_callback();
    }
    unsigned size_class = bytes <= MDN_LARGEST_CELL_BYTES ? mdn_class_of(bytes) : MDN_CLASS_LARGE;
    void *block = cache && size_class ? take_or_refill(cache, kind, size_class) : NULL;
    if (!block)
        block = allocate(&(struct request){(unsigned)kind, size_class, bytes, 0});
    return observed(block, bytes);
}

void *midden_host_alloc(size_t kind, size_t bytes)
{
    struct mdn_gc_cache *cache = mdn_gc_cache_current();
    if (mdn_unlikely(!cache || bytes > MIDDEN_HOST_FAST_BYTES ||
                     mdn_gc_is_slow(MDN_GC_SLOW_STRESS | MDN_GC_SLOW_OBSERVED | MDN_GC_SLOW_URGENT |
                                    MDN_GC_SLOW_THROTTLED)))
        return allocate_any(kind, bytes);
    void *block = take_or_refill(cache, kind, midden_host_classes[(bytes + 15) / 16]);
    return mdn_likely(block) ? block : allocate_any(kind, bytes);
}

void *midden_host_alloc_aligned(size_t kind, size_t bytes, size_t alignment)
{
    mdn_assert(alignment && !(alignment & (alignment - 1)));
    if (bytes <= MDN_LARGEST_CELL_BYTES && alignment <= MDN_PAGE_BYTES)
        return midden_host_alloc(kind, mdn_align_up(mdn_max(bytes, 1), alignment));
    return observed(allocate(&(struct request){(unsigned)kind, MDN_CLASS_LARGE, bytes, alignment}),
                    bytes);
}

void midden_host_alloc_list(size_t kind, size_t bytes, void **head)
{
    void **last = midden_host_alloc(kind, bytes), *first = last;
    struct mdn_cell first_cell;
    if (mdn_gc_is_slow(MDN_GC_SLOW_OBSERVED) && mdn_gc_find(first, &first_cell))
        mdn_gc_expose(first_cell);
    if (!last || bytes > MDN_GC_RUN_BYTES || mdn_gc_is_slow(MDN_GC_SLOW_STRESS)) {
        if (last)
            *last = NULL;
        *head = first;
        return;
    }
    struct mdn_gc_cache *cache = mdn_gc_cache_after_callback();
    struct mdn_gc_bin *bin = &cache->bins[kind][mdn_class_of(bytes)];
    size_t cell_bytes = bin->cell_bytes, listed_bytes = 0;
    /* No collection may see half a list: in a pointer-free kind, the links keep nothing alive. */
    mdn_unstoppable_begin(cache->thread);
    do {
        for (uintptr_t cell = bin->next, end = bin->end; cell != end; cell += cell_bytes)
            last = *last = (void *)cell;
        listed_bytes += bin->end - bin->next + cell_bytes;
        bin->next = bin->end;
    } while (listed_bytes < mdn_max(MDN_GC_RUN_BYTES, 8 * cell_bytes) &&
             !mdn_gc_is_slow(MDN_GC_SLOW_OBSERVED) &&
             mdn_gc_bin_next_run(cache, bin, mdn_gc.kinds[kind].zeroed));
    *last = NULL;
    *head = first;
    mdn_unstoppable_end(cache->thread);
}

/* Keeps a cell with no flags for this thread's next allocation of its size. Its state is read
   where no collection can come between, since one would leave it marked. */
MDN_FAST bool recycle(struct mdn_gc_cache *cache, struct mdn_gc_bin *bin, struct mdn_cell cell)
{
    struct mdn_thread *self = cache->thread;
    mdn_unstoppable_begin(self);
    bool has_room = mdn_load(cell.state) == MDN_CELL_LIVE && mdn_gc_bin_can_recycle(bin) &&
                    !(mdn_unlikely(mdn_load(&mdn_gc.is_sweeping)) && mdn_gc_is_unswept(cell.span));
    if (has_room) {
        bin->recycled[bin->recycled_count++] = cell.start;
        mdn_store(&cache->freed_bytes, cache->freed_bytes + bin->cell_bytes);
        mdn_cell_change(cell.state, MDN_CELL_LIVE, MDN_CELL_RESERVED);
    }
    mdn_unstoppable_end(self);
    return has_room;
}

MDN_SLOW static void free_locked(struct mdn_cell cell)
{
    /* Not attached here: libc frees after a thread's last destructor, when nothing would detach. */
    struct mdn_gc_cache *cache = mdn_gc_cache_current();
    unsigned kind = mdn_gc_kind_of(cell.span), size_class = cell.span->size_class;
    mdn_gc_lock();
    /* A program that only frees must finish the sweep too, or its frees would stay slow. */
    if (mdn_gc_is_unswept(cell.span))
        mdn_gc_space_sweep_for(kind, size_class, 0);
    if (*cell.state & MDN_GC_OBSERVED)
        mdn_gc.observer->freed(cell);
    if (mdn_gc.has_early_marks)
        mdn_gc_cycle_note_free(cell);
    if ((*cell.state & MDN_GC_WATCHED) || mdn_gc_is_marking()) {
        mdn_gc_retire(cell);
    } else {
        if (cache && size_class) {
            mdn_gc_bin_open(cache, kind, size_class);
            mdn_gc_bin_make_room(&cache->bins[kind][size_class]);
        }
        if (!cache || !size_class || !recycle(cache, &cache->bins[kind][size_class], cell)) {
            mdn_gc_space_account(0, cell.span->cell_bytes);
            mdn_gc_space_free(cell, 1);
        }
    }
    mdn_gc_unlock();
}

MDN_SLOW static size_t free_any(void *block, unsigned *kind)
{
    struct mdn_cell cell;
    if (!mdn_gc_find_live(block, &cell) || cell.start != (uintptr_t)block)
        return 0;
    size_t bytes = cell.span->cell_bytes;
    *kind = mdn_gc_kind_of(cell.span);
    if (mdn_gc_is_slow(MDN_GC_SLOW_STRESS) && mdn_load(cell.state) == MDN_CELL_LIVE)
        memset(block, mdn_gc.kinds[*kind].tracer ? 0 : MDN_GC_POISON, mdn_min(bytes, MDN_MIB));
    free_locked(cell);
    if (!mdn_gc_is_inhibited())
        mdn_gc_space_poll_purger();
    /* Until here a collection must not take the block for garbage and free it too. */
    __asm__ volatile("" : : "r"(block));
    return bytes;
}

size_t midden_host_free(void *block, unsigned *kind)
{
    struct mdn_gc_cache *cache = mdn_gc_cache_current();
    const struct mdn_page *page = mdn_page_find((uintptr_t)block);
    if (mdn_unlikely(!cache || !page || page->tag < MDN_TAG_GC ||
                     mdn_gc_is_slow(MDN_GC_SLOW_STRESS | MDN_GC_SLOW_MARKING)))
        return free_any(block, kind);
    struct mdn_place place = mdn_page_place(page, (uintptr_t)block);
    struct mdn_cell cell = {mdn_page_span(page), (uintptr_t)block, page->states + place.index};
    *kind = page->tag - (unsigned)MDN_TAG_GC;
    struct mdn_gc_bin *bin = &cache->bins[*kind][page->size_class];
    if (place.is_start && recycle(cache, bin, cell))
        return bin->cell_bytes;
    return free_any(block, kind);
}

void midden_host_free_condemned(void *block)
{
    mdn_gc_assert_phase(MDN_GC_IDLE);
    struct mdn_cell cell;
    mdn_gc_space_finish_sweep();
    if (!mdn_gc_find(block, &cell) || !(*cell.state & MDN_GC_UNMARKED))
        return;
    if (*cell.state == (MDN_CELL_LIVE | MDN_GC_UNMARKED)) {
        mdn_gc_space_account(0, cell.span->cell_bytes);
        mdn_gc_space_free(cell, 1);
    } else {
        free_locked(cell);
    }
}
