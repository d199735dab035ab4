/* The slow paths. */
#include "malloc/malloc.h"

#include <errno.h>
#include <unistd.h>

#include "heap/heap.h"
#include "heap/misuse.h"
#include "heap/purge.h"
#include "malloc/cache.h"
#include "malloc/canary.h"
#include "malloc/perturb.h"
#include "malloc/reclaim.h"
#include "malloc/registry.h"
#include "malloc/shelves.h"
#include "os/print.h"
#include "os/settings.h"

/* Smaller blocks get no room to grow in: they are cheap to move, and there are many. */
enum { LEAST_ROOMY_BYTES = 512 };

struct mdn_malloc_gate mdn_malloc_gate;

static size_t large_bytes;

static void fill_gate(bool open)
{
    for (size_t i = 0; i < MDN_COUNT(mdn_malloc_gate.bin_offsets); i++) {
        size_t size_class = open ? mdn_class_of(i * MDN_GRANULE_BYTES) : 0;
        mdn_store(&mdn_malloc_gate.bin_offsets[i], (uint16_t)(size_class * sizeof(struct mdn_bin)));
    }
}

/* Opens the fast paths, unless a hook needs them closed. If this races with set_reason, the worst
   result is that some blocks miss that hook. */
static void open_gate(void)
{
    size_t heap_bytes = mdn_load_acquire(&mdn_map.bytes);
    if (mdn_load(&mdn_malloc_gate.heap_bytes) == heap_bytes || mdn_hooks_of_new())
        return;
    mdn_store_release(&mdn_malloc_gate.heap_bytes, heap_bytes);
    if (!mdn_load(&mdn_malloc_gate.bin_offsets[0]))
        fill_gate(true);
}

/* Closes the fast paths. A slow path opens them again once there is no reason left. */
static void set_reason(enum mdn_hook_id id, const struct mdn_hook *hook, bool on)
{
    mdn_hooks_attach(id, hook);
    if (on)
        __atomic_fetch_or(&mdn_hooks_slow_reasons, id, __ATOMIC_RELEASE);
    else
        __atomic_fetch_and(&mdn_hooks_slow_reasons, ~(unsigned)id, __ATOMIC_RELAXED);
    mdn_store(&mdn_malloc_gate.heap_bytes, 0);
    fill_gate(false);
}

void mdn_malloc_perturb(uint8_t byte)
{
    mdn_store(&mdn_settings.malloc_perturb, byte);
    set_reason(MDN_HOOK_PERTURB, &mdn_perturb_hook, byte);
}

void mdn_malloc_start(char **environment)
{
    static struct mdn_purge_client purge_client = {.age = mdn_reclaim_idle};
    mdn_settings_load(environment);
    if (mdn_settings.malloc_check)
        set_reason(MDN_HOOK_CANARY, &mdn_canary_hook, true);
    if (mdn_settings.malloc_perturb)
        mdn_malloc_perturb((uint8_t)mdn_settings.malloc_perturb);
    mdn_registry_start();
    mdn_purge_add_client(&purge_client);
}

/* A loop of small blocks never leaves the fast paths. So while the purger depends on polls, this
   thread's frees are diverted and counted. */
static void poll_purger(void)
{
    enum { FREES_PER_POLL = 64 };
    mdn_purge_poll_with_limits();
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    if (!heap)
        return;
    bool needs_polls = mdn_purge_needs_polls();
    heap->cache.fast_owner = needs_polls ? MDN_NO_OWNER : heap->cache.owner;
    heap->cache.frees_until_poll = needs_polls ? FREES_PER_POLL : 0;
}

static void *take_cell(size_t size)
{
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    if (!heap && !(heap = mdn_registry_attach(0)))
        return NULL;
    unsigned size_class = mdn_class_of(size);
    void *cell = mdn_bin_take(&heap->cache.bins[size_class]);
    return cell ? cell : mdn_cache_refill_and_take(heap, size_class);
}

static void *take_large(size_t size, size_t alignment)
{
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    if (heap)
        mdn_cache_note_growth(heap, mdn_min(size, 128 * MDN_KIB));
    struct mdn_span *span = mdn_span_create(
        &(struct mdn_span_request){.tag = MDN_TAG_MALLOC, .bytes = size, .alignment = alignment});
    if (!span)
        return NULL;
    __atomic_add_fetch(&large_bytes, span->cell_bytes, __ATOMIC_RELAXED);
    return (void *)span->start;
}

static bool is_large(size_t size, size_t alignment)
{
    return size > MDN_LARGEST_CELL_BYTES || alignment > MDN_PAGE_BYTES;
}

static void *take(size_t size, size_t alignment)
{
    return is_large(size, alignment) ? take_large(size, alignment) : take_cell(size);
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

static void *allocate(size_t size, size_t alignment, bool zeroed)
{
    mdn_assert(alignment && !(alignment & (alignment - 1)));
    unsigned hooks = mdn_hooks_of_new();
    size_t room = mdn_max(room_for(hooks, size), 1);
    if (!is_large(room, alignment))
        room = mdn_align_up(room, alignment);
    void *block = take(room, alignment);
    if (!block && room <= mdn_map.most_bytes) {
        mdn_reclaim_caches();
        block = take(room, alignment);
    }
    if (!block) {
        errno = ENOMEM;
        return NULL;
    }
    open_gate();
    if (zeroed && is_large(room, alignment))
        mdn_span_zero(mdn_page_span(mdn_page_at((uintptr_t)block)));
    else if (zeroed)
        memset(block, 0, size);
    if (mdn_unlikely(hooks))
        mdn_hooks_sized(hooks, live_cell(block, "malloc"), zeroed ? size : 0, size);
    return block;
}

void *mdn_malloc_slow(size_t size)
{
    return allocate(size, 1, false);
}

void *mdn_malloc_zeroed_slow(size_t size)
{
    return allocate(size, 1, true);
}

void *mdn_malloc_aligned(size_t size, size_t power_of_two)
{
    void *block = is_large(size, power_of_two)
                      ? NULL
                      : mdn_malloc_try(mdn_align_up(mdn_max(size, 1), power_of_two));
    return block ? block : allocate(size, power_of_two, false);
}

static void free_cell(struct mdn_entry entry, const struct mdn_page *page)
{
    uint32_t owner = mdn_load(&page->owner);
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    if (heap || (heap = mdn_registry_attach(owner)))
        mdn_cache_make_room_and_put(
            heap, owner == heap->cache.owner ? page->size_class : MDN_OUTBOX, entry);
    else
        mdn_shelves_return_one(entry);
}

MDN_SLOW static void free_checked(void *block)
{
    struct mdn_cell cell = live_cell(block, "free");
    unsigned hooks = mdn_hooks_of(cell);
    if (mdn_unlikely(hooks)) {
        mdn_hooks_usable_size(hooks, cell, "free"); /* for its checks */
        mdn_hooks_freeing(hooks, cell);
    }
    if (cell.span->size_class == MDN_CLASS_LARGE) {
        __atomic_sub_fetch(&large_bytes, cell.span->cell_bytes, __ATOMIC_RELAXED);
        mdn_span_destroy(cell.span);
    } else {
        free_cell((struct mdn_entry){block, cell.state}, mdn_page_at(cell.start));
    }
    open_gate();
    poll_purger();
}

MDN_FAST bool put_counted(struct mdn_cache *cache, unsigned size_class, struct mdn_entry entry)
{
    if (!cache->frees_until_poll)
        return false;
    cache->frees_until_poll--;
    return mdn_bin_put(&cache->bins[size_class], entry.cell, entry.state);
}

MDN_FAST bool put_in_outbox(struct mdn_cache *cache, uint32_t cell_bytes, struct mdn_entry entry)
{
    uint32_t outbox_bytes = cache->outbox_bytes + cell_bytes;
    if (outbox_bytes > MDN_OUTBOX_BYTES ||
        !mdn_bin_put(&cache->bins[MDN_OUTBOX], entry.cell, entry.state))
        return false;
    cache->outbox_bytes = outbox_bytes;
    return true;
}

/* Remote and counted frees are common enough for a short path of their own. */
MDN_FAST bool free_unlocked_try(void *block)
{
    struct mdn_cache *cache = mdn_thread_cache;
    const struct mdn_page *page = mdn_malloc_page(block);
    if (!page || page->tag != MDN_TAG_MALLOC)
        return false;
    struct mdn_place place = mdn_page_place(page, (uintptr_t)block);
    struct mdn_entry entry = {block, page->states + place.index};
    if (!place.is_start || mdn_load(entry.state) != MDN_CELL_LIVE)
        return false;
    return mdn_load(&page->owner) == cache->owner ? put_counted(cache, page->size_class, entry)
                                                  : put_in_outbox(cache, page->cell_bytes, entry);
}

void mdn_free_slow(void *block)
{
    if (block && !free_unlocked_try(block))
        free_checked(block);
}

/* A block that has grown by a little will probably do so again. */
static size_t with_room_to_grow(size_t size, size_t old_room)
{
    if (size < LEAST_ROOMY_BYTES || size <= old_room || size - old_room > old_room / 8)
        return size;
    return size + mdn_min(size / 4, size / 8 + 32 * MDN_KIB);
}

static bool resize_large(struct mdn_span *span, size_t size)
{
    size_t old_room = span->cell_bytes;
    if (!mdn_span_resize(span, size))
        return false;
    __atomic_add_fetch(&large_bytes, span->cell_bytes - old_room, __ATOMIC_RELAXED);
    return true;
}

/* Moves a block to a new one of `ample` bytes, or failing that of `size`. Returns NULL, with the
   block unchanged, if there is no memory. */
static void *move(unsigned hooks, struct mdn_cell cell, size_t old_size, size_t size, size_t ample)
{
    void *block = mdn_malloc(ample);
    if (!block && ample > size)
        block = mdn_malloc(size);
    if (!block)
        return NULL;
    /* Remapping replaces whole pages, so it would undo what a hook has written in the new block. */
    if (cell.span->size_class == MDN_CLASS_LARGE && is_large(size, 0) &&
        !((hooks | mdn_hooks_of_new()) & ~(unsigned)MDN_HOOK_SAMPLER)) {
        mdn_hooks_freeing(hooks, cell);
        __atomic_sub_fetch(&large_bytes, cell.span->cell_bytes, __ATOMIC_RELAXED);
        mdn_span_move(cell.span, mdn_page_span(mdn_page_at((uintptr_t)block)),
                      mdn_min(size, old_size));
        poll_purger();
        return block;
    }
    memcpy(block, (void *)cell.start, mdn_min(size, old_size));
    if (!mdn_free_try((void *)cell.start))
        mdn_free_slow((void *)cell.start);
    return block;
}

static bool resize_in_place(struct mdn_span *span, size_t room, size_t ample)
{
    if (mdn_malloc_fits(room, span->cell_bytes))
        return true;
    if (span->size_class != MDN_CLASS_LARGE || !is_large(room, 0) ||
        !((ample > room && resize_large(span, ample)) || resize_large(span, room)))
        return false;
    poll_purger();
    return true;
}

void *mdn_realloc_slow(void *block, size_t size)
{
    mdn_assert(size);
    struct mdn_cell cell = live_cell(block, "realloc");
    unsigned hooks = mdn_hooks_of(cell);
    size_t old_size = usable_size(hooks, cell, "realloc");
    size_t room = room_for(hooks | mdn_hooks_of_new(), size);
    /* A hook that adds room records the exact size, so there can be none to spare. */
    size_t ample = room > size ? size : with_room_to_grow(size, old_size);
    if (!resize_in_place(cell.span, room, ample)) {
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
    return block;
}

/* Other threads may be in their fast paths, so their caches are left out. */
static void verify(void)
{
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    const char *fault = heap ? mdn_cache_verify(heap) : NULL;
    for (heap = mdn_thread_heap_first(); heap && !fault; heap = heap->next)
        fault = mdn_shelves_verify(heap);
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
    for (struct mdn_thread_heap *heap = mdn_thread_heap_first(); heap; heap = heap->next)
        mdn_reclaim_shelves(heap, MDN_PURGE_TICKS + 1);
    return mdn_purge_now();
}

struct mdn_usage mdn_malloc_usage(void)
{
    size_t used_bytes = mdn_load(&large_bytes), cached_bytes = 0;
    for (struct mdn_thread_heap *heap = mdn_thread_heap_first(); heap; heap = heap->next) {
        cached_bytes += mdn_cache_bytes(heap);
        mdn_thread_heap_lock_shelves(heap);
        used_bytes += heap->cell_bytes - heap->free_bytes;
        mdn_lock_release(&heap->shelf_lock);
    }
    struct mdn_heap_usage pages = mdn_heap_usage();
    return (struct mdn_usage){
        .used_bytes = mdn_excess(used_bytes, cached_bytes),
        .held_bytes = pages.held_bytes,
        .trimmable_bytes = pages.dirty_bytes,
        .peak_held_bytes = pages.peak_used_bytes,
    };
}
