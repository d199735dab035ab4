#include "gc/bins.h"

#include "gc/space.h"
#include "gc/usage.h"
#include "heap/meta.h"
#include "heap/purge.h"
#include "os/memory.h"

MIDDEN_THREAD_LOCAL struct midden_gc_bin *midden_gc_bins;

/* A bin that has used this many pages gets longer spans. A thread that has taken this many spans
   since the last collection is busy. */
enum { DENSE_PAGES = 2, BUSY_SPANS = 4 };

enum { MOST_BUSY_PAGES = 16, MOST_BUSY_CELLS = 4096 };

static struct mdn_gc_cache *all_caches, *spare_caches;

static struct mdn_gc_cache *create_cache(void)
{
    struct mdn_gc_cache *cache = mdn_os_map(sizeof *cache);
    /* Threads stretch a small heap, which must still shrink when they are idle. */
    if (all_caches)
        mdn_purge_expect_reuse();
    if (cache) {
        cache->next = all_caches;
        /* Release: the list is read with no lock. */
        mdn_store_release(&all_caches, cache);
    }
    return cache;
}

struct mdn_gc_cache *mdn_gc_cache_attach(void)
{
    struct mdn_thread *thread = mdn_thread_attach();
    if (!thread)
        return NULL;
    /* A blocking thread must not allocate. If it does, it is safe as an ordinary thread. */
    if (mdn_load(&thread->state) == MDN_THREAD_BLOCKING)
        mdn_thread_set_state(thread, MDN_THREAD_RUNNING);
    mdn_gc_lock();
    if (!thread->cache && spare_caches) {
        thread->cache = spare_caches;
        spare_caches = spare_caches->next_spare;
    } else if (!thread->cache) {
        thread->cache = create_cache();
    }
    struct mdn_gc_cache *cache = thread->cache;
    if (cache) {
        cache->thread = thread;
        midden_gc_bins = (struct midden_gc_bin *)cache->bins;
    }
    mdn_gc_unlock();
    return cache;
}

MDN_SLOW struct mdn_gc_cache *mdn_gc_cache_after_callback(void)
{
    struct mdn_gc_cache *cache = mdn_gc_cache_current();
    return cache ? cache : mdn_gc_cache_attach();
}

void mdn_gc_bin_open(struct mdn_gc_cache *cache, unsigned kind, unsigned size_class)
{
    struct mdn_gc_bin *bin = &cache->bins[kind][size_class];
    mdn_assert_world_locked();
    mdn_assert(kind < mdn_gc.kind_count && size_class && size_class < MDN_CLASS_COUNT);
    cache->kinds_used |= UINT64_C(1) << kind;
    bin->cell_bytes = mdn_class_bytes(size_class);
    /* Under stress, every allocation comes to the slow path to be counted. */
    bin->most_run_cells = mdn_gc_is_slow(MDN_GC_SLOW_STRESS)
                              ? 1
                              : (uint32_t)mdn_max(MDN_GC_RUN_BYTES / bin->cell_bytes, 1);
}

static bool has_many_runs(uint64_t free_cells)
{
    uint64_t starts = free_cells & ~(free_cells << 1);
    starts &= starts - 1;
    starts &= starts - 1;
    return starts & (starts - 1);
}

/* Where runs are short and of uneven lengths, each branch on a length is mispredicted. So such a
   group is zeroed in one loop, and the next is fetched whole. */
bool mdn_gc_bin_next_group(struct mdn_gc_bin *bin, bool zeroed)
{
    struct mdn_span *span = bin->span;
    uint64_t cells = span ? mdn_span_next_free_group(span) : 0;
    while (!cells && mdn_gc_bin_has_groups(bin))
        cells = mdn_span_next_free_group(span = bin->span = mdn_gc_next_in_ring(span));
    bin->free_mask = cells;
    size_t bytes = bin->cell_bytes;
    bin->is_prepared = bytes <= MDN_GC_SHORT_BYTES && has_many_runs(cells);
    if (!bin->is_prepared)
        return cells;
    char *next = (char *)mdn_span_cell(span, span->cursor), *group = next - MDN_STATE_GROUP * bytes;
    for (; zeroed && cells; cells &= cells - 1)
        mdn_gc_zero_short(group + mdn_lowest_bit(cells) * bytes, bytes);
    for (size_t at = 0; at < MDN_STATE_GROUP * bytes; at += MDN_GC_RUN_BYTES)
        mdn_gc_prefetch((uintptr_t)next + at, MDN_GC_RUN_BYTES);
    return true;
}

/* Taking a span moves the lock and the page heap's lines between cores, which costs about as
   much as filling 32 KiB. So threads that compete take longer ones. */
static unsigned least_span_pages(const struct mdn_gc_bin *bin)
{
    if (mdn_gc.busy_threads < 2)
        return bin->pages_used < DENSE_PAGES ? 1 : 2;
    /* What is left of each span at a collection is wasted, in every bin of every thread. */
    size_t bytes = mdn_min(MOST_BUSY_CELLS * bin->cell_bytes, bin->pages_used * MDN_PAGE_BYTES / 8);
    return (unsigned)mdn_max(mdn_min(bytes >> MDN_PAGE_SHIFT, MOST_BUSY_PAGES), 1);
}

static void give_up_spans(struct mdn_gc_bin *bin, bool may_have_free_cells)
{
    struct mdn_span *next = bin->span ? mdn_gc_next_in_ring(bin->span) : NULL;
    for (struct mdn_span *span = NULL; span != bin->span;) {
        next = mdn_gc_next_in_ring(span = next);
        span->later_offer = 0;
        mdn_gc_space_unclaim(span, may_have_free_cells);
    }
    bin->span = NULL;
}

/* Threads that compete take several partly used spans at once, up to the room of a new one. */
static struct mdn_span *claim_ring(unsigned kind, unsigned size_class, unsigned pages)
{
    enum { MOST_SPANS = 16 };
    size_t free_bytes = mdn_gc_space_offered_bytes(kind, size_class);
    struct mdn_span *first = mdn_gc_space_claim(kind, size_class, pages), *last = first;
    if (!first)
        return NULL;
    for (size_t count = 1; mdn_gc.busy_threads >= 2 && count < MOST_SPANS; count++) {
        size_t more_bytes = mdn_gc_space_offered_bytes(kind, size_class);
        if (!more_bytes || free_bytes >= pages * MDN_PAGE_BYTES)
            break;
        free_bytes += more_bytes;
        struct mdn_span *span = mdn_gc_space_claim(kind, size_class, pages);
        last->later_offer = mdn_meta_handle(span);
        last = span;
    }
    last->later_offer = mdn_meta_handle(first);
    return first;
}

bool mdn_gc_bin_next_span(struct mdn_gc_bin *bin, unsigned kind, unsigned size_class)
{
    mdn_assert(bin->next == bin->end && !bin->free_mask && !bin->recycled_count);
    give_up_spans(bin, false);
    unsigned pages = least_span_pages(bin);
    mdn_gc_space_sweep_for(kind, size_class, mdn_max(pages * MDN_PAGE_BYTES, bin->cell_bytes));
    if (!(bin->span = claim_ring(kind, size_class, pages))) {
        mdn_gc_space_finish_sweep();
        bin->span = claim_ring(kind, size_class, 1);
    }
    if (bin->span)
        bin->pages_used = (uint16_t)mdn_min(bin->pages_used + bin->span->pages, UINT8_MAX);
    return bin->span != NULL;
}

static void flush_recycled(struct mdn_gc_bin *bin)
{
    while (bin->recycled_count)
        mdn_gc_space_free(mdn_cell_at(bin->recycled[--bin->recycled_count]), 1);
}

void mdn_gc_bin_make_room(struct mdn_gc_bin *bin)
{
    mdn_assert_world_locked();
    flush_recycled(bin);
    if (bin->recycled)
        return;
    bin->recycled = mdn_meta_alloc(MDN_GC_MOST_RECYCLED * sizeof *bin->recycled);
}

void mdn_gc_cache_account(struct mdn_gc_cache *cache)
{
    mdn_gc_space_account(cache->allocated_bytes, cache->freed_bytes);
    mdn_store(&cache->allocated_bytes, 0);
    mdn_store(&cache->freed_bytes, 0);
}

struct mdn_gc_cache *mdn_gc_cache_first(void)
{
    mdn_assert_world_locked();
    return all_caches;
}

void mdn_gc_bins_add_counts(struct midden_host_usage *usage)
{
    for (struct mdn_gc_cache *cache = mdn_load_acquire(&all_caches); cache; cache = cache->next) {
        size_t allocated_bytes = mdn_load(&cache->allocated_bytes);
        usage->totals.allocated_bytes += allocated_bytes;
        usage->allocated_since_bytes += allocated_bytes;
        usage->freed_since_bytes += mdn_load(&cache->freed_bytes);
    }
}

/* A running thread may be changing its run, so the answer can be a moment out of date. */
__attribute__((no_sanitize("thread"))) bool mdn_gc_bins_hold(struct mdn_cell cell)
{
    mdn_assert_world_locked();
    for (const struct mdn_gc_cache *cache = all_caches; cache; cache = cache->next) {
        const struct mdn_gc_bin *bin =
            &cache->bins[mdn_gc_kind_of(cell.span)][cell.span->size_class];
        if (cell.start >= bin->next && cell.start < bin->end &&
            !mdn_load(&cache->thread->unstoppable))
            return true;
    }
    return false;
}

static void each_open_bin(struct mdn_gc_cache *cache,
                          void (*visit)(struct mdn_gc_bin *bin, void *data), void *data)
{
    for (uint64_t kinds = cache ? cache->kinds_used : 0; kinds; kinds &= kinds - 1) {
        struct mdn_gc_bin *bins = cache->bins[mdn_lowest_bit(kinds)];
        for (struct mdn_gc_bin *bin = bins; bin < bins + MDN_CLASS_COUNT; bin++)
            if (bin->cell_bytes)
                visit(bin, data);
    }
}

static size_t cells_left(const struct mdn_gc_bin *bin)
{
    return (bin->end - bin->next) / bin->cell_bytes;
}

static void keep_run(struct mdn_gc_bin *bin, void *marker)
{
    if (bin->next != bin->end) {
        struct mdn_cell cell = mdn_cell_at(bin->next);
        for (size_t left = cells_left(bin); left; left--, cell.state++)
            mdn_mark_set(marker, cell, true);
    }
    bin->span = NULL;
    bin->free_mask = 0;
    bin->recycled_count = 0;
    bin->pages_used /= 2;
}

void mdn_gc_bins_let_spin(bool spins)
{
    for (struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next) {
        const struct mdn_gc_cache *cache = thread->cache;
        mdn_store(&thread->spins, spins && cache && cache->spans_taken >= BUSY_SPANS);
    }
}

void mdn_gc_bins_keep_runs(struct mdn_marker *marker)
{
    mdn_gc_assert_phase(MDN_GC_MARK_TERMINATION);
    unsigned busy_threads = 0;
    for (struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next) {
        struct mdn_gc_cache *cache = thread->cache;
        if (!cache)
            continue;
        mdn_assert(cache->thread == thread && !mdn_load(&thread->unstoppable));
        each_open_bin(cache, keep_run, marker);
        mdn_gc_cache_account(cache);
        busy_threads += cache->spans_taken >= BUSY_SPANS;
        cache->spans_taken = 0;
    }
    mdn_store(&mdn_gc.busy_threads, busy_threads);
    mdn_gc_usage_reset();
}

/* What an abandoned bin held is lost until the next collection. */
static void close_bin(struct mdn_gc_bin *bin, void *abandoned)
{
    if (!*(bool *)abandoned) {
        flush_recycled(bin);
        if (bin->next != bin->end) {
            mdn_gc_space_free(mdn_cell_at(bin->next), cells_left(bin));
            mdn_gc_space_account(0, bin->end - bin->next);
            mdn_gc_usage_add_freed(-(ptrdiff_t)(bin->end - bin->next));
        }
        give_up_spans(bin, true);
    }
    *bin = (struct mdn_gc_bin){.recycled = bin->recycled};
}

void mdn_gc_release_thread(struct mdn_thread *thread, bool abandoned)
{
    mdn_assert_world_locked();
    struct mdn_gc_cache *cache = thread->cache;
    if (!cache)
        return;
    if (thread == mdn_this_thread)
        midden_gc_bins = NULL;
    mdn_gc_cache_account(cache);
    each_open_bin(cache, close_bin, &abandoned);
    cache->kinds_used = cache->spans_taken = 0;
    cache->registrations.ring.begun = cache->registrations.ring.written;
    cache->new_links.ring.begun = cache->new_links.ring.written;
    cache->finalizing = (struct mdn_gc_finalizing){0};
    cache->next_spare = spare_caches;
    spare_caches = cache;
}

static void verify_bin(struct mdn_gc_bin *bin, void *data)
{
    const char **broken = data;
    struct mdn_cell cell;
    for (uintptr_t at = bin->next; at != bin->end && !*broken; at += bin->cell_bytes)
        if (!mdn_gc_find((void *)at, &cell) || cell.start != at ||
            cell.span->cell_bytes != bin->cell_bytes)
            *broken = "collector: a thread's run has a cell that is not its own";
    if (bin->span && !mdn_span_collected(bin->span)->is_claimed)
        *broken = "collector: a thread uses a span that it does not own";
    for (size_t i = 0; i < bin->recycled_count; i++)
        if (!mdn_cell_find(bin->recycled[i], &cell) ||
            (*cell.state != MDN_CELL_RESERVED && !mdn_gc.collection.has_raced))
            *broken = "collector: a thread keeps a freed cell that is not its own";
}

const char *mdn_gc_bins_verify(void)
{
    const char *broken = NULL;
    for (struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next)
        each_open_bin(thread->cache, verify_bin, (void *)&broken);
    return broken;
}
