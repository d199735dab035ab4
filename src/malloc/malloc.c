/* The slow paths. */
#include "malloc/malloc.h"

#include <errno.h>
#include <unistd.h>

#include "heap/heap.h"
#include "heap/purge.h"
#include "malloc/cache.h"
#include "malloc/canary.h"
#include "malloc/misuse.h"
#include "malloc/reclaim.h"
#include "malloc/registry.h"
#include "malloc/shelves.h"
#include "os/print.h"
#include "os/settings.h"

/* Smaller blocks get no room to grow in: they are cheap to move, and there are many. */
enum { LEAST_ROOMY_BYTES = 512 };

struct mdn_malloc_gate mdn_malloc_gate;

static size_t large_bytes;

static uint8_t perturbation(void)
{
    return (uint8_t)mdn_load(&mdn_settings.malloc_perturb);
}

/* Whether every block must come through the slow paths. */
static bool is_careful(void)
{
    return perturbation() || mdn_settings.malloc_check;
}

static void fill_gate(bool open)
{
    for (size_t i = 0; i < MDN_COUNT(mdn_malloc_gate.bin_offsets); i++) {
        size_t size_class = open ? mdn_class_of(i * MDN_GRANULE_BYTES) : 0;
        mdn_store(&mdn_malloc_gate.bin_offsets[i], (uint16_t)(size_class * sizeof(struct mdn_bin)));
    }
}

/* A race with mdn_malloc_perturb can only leave a few blocks unfilled. */
static void open_gate(void)
{
    size_t heap_bytes = mdn_load_acquire(&mdn_map.bytes);
    if (mdn_load(&mdn_malloc_gate.heap_bytes) == heap_bytes || is_careful())
        return;
    mdn_store_release(&mdn_malloc_gate.heap_bytes, heap_bytes);
    if (!mdn_load(&mdn_malloc_gate.bin_offsets[0]))
        fill_gate(true);
}

void mdn_malloc_perturb(uint8_t byte)
{
    mdn_store(&mdn_settings.malloc_perturb, byte);
    mdn_store(&mdn_malloc_gate.heap_bytes, 0);
    fill_gate(false);
}

void mdn_malloc_start(char **environment)
{
    static struct mdn_purge_client purge_client = {.age = mdn_reclaim_idle};
    mdn_settings_load(environment);
    if (is_careful())
        mdn_malloc_perturb(perturbation());
    mdn_registry_start();
    mdn_purge_add_client(&purge_client);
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
    mdn_malloc_misuse(block, operation);
}

static size_t usable_size(struct mdn_cell cell, const char *operation)
{
    return mdn_load(cell.state) & MDN_MALLOC_HAS_CANARY ? mdn_canary_check(cell, operation)
                                                        : cell.span->cell_bytes;
}

size_t mdn_malloc_usable_size(void *block)
{
    return usable_size(live_cell(block, "malloc_usable_size"), "malloc_usable_size");
}

static void *allocate(size_t size, size_t alignment, bool zeroed)
{
    bool checked = mdn_settings.malloc_check;
    size_t room = checked ? mdn_canary_room(size) : mdn_max(size, 1);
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
    else if (zeroed || perturbation())
        memset(block, zeroed ? 0 : (uint8_t)~perturbation(), size);
    if (checked)
        mdn_canary_write(live_cell(block, "malloc"), size);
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

MDN_SLOW static void free_checked(void *block, const void *caller)
{
    struct mdn_cell cell = live_cell(block, "free");
    usable_size(cell, "free");
    if (cell.span->size_class == MDN_CLASS_LARGE) {
        /* No filling: glibc would unmap it, and its pages may never have been touched. */
        if (perturbation() && cell.span->cell_bytes <= 128 * MDN_KIB)
            memset(block, perturbation(), cell.span->cell_bytes);
        __atomic_sub_fetch(&large_bytes, cell.span->cell_bytes, __ATOMIC_RELAXED);
        mdn_span_destroy(cell.span);
    } else {
        if (perturbation())
            memset(block, perturbation(), cell.span->cell_bytes);
        free_cell((struct mdn_entry){block, cell.state}, mdn_page_at(cell.start));
    }
    open_gate();
    mdn_purge_poll(caller);
}

/* Another thread's cell is common enough for a short path of its own. */
MDN_FAST bool free_remote_try(void *block)
{
    struct mdn_cache *cache = mdn_thread_cache;
    const struct mdn_page *page = mdn_malloc_page(block);
    if (!page || page->tag != MDN_TAG_MALLOC || mdn_load(&page->owner) == cache->owner)
        return false;
    struct mdn_place place = mdn_page_place(page, (uintptr_t)block);
    uint8_t *state = page->states + place.index;
    uint32_t outbox_bytes = cache->outbox_bytes + page->cell_bytes;
    if (!place.is_start || mdn_load(state) != MDN_CELL_LIVE || outbox_bytes > MDN_OUTBOX_BYTES ||
        !mdn_bin_put(&cache->bins[MDN_OUTBOX], block, state))
        return false;
    cache->outbox_bytes = outbox_bytes;
    return true;
}

void mdn_free_slow(void *block, const void *caller)
{
    if (block && !free_remote_try(block))
        free_checked(block, caller);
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

static void *move(struct mdn_cell cell, size_t size, size_t room, const void *caller)
{
    size_t old_room = usable_size(cell, "realloc");
    int saved_errno = errno;
    void *block = mdn_malloc(room);
    if (!block && room > size)
        block = mdn_malloc(size);
    if (!block && size > old_room)
        return NULL;
    errno = saved_errno;
    if (!block)
        return (void *)cell.start;
    if (cell.span->size_class == MDN_CLASS_LARGE && is_large(size, 0) && !is_careful()) {
        __atomic_sub_fetch(&large_bytes, old_room, __ATOMIC_RELAXED);
        mdn_span_move(cell.span, mdn_page_span(mdn_page_at((uintptr_t)block)),
                      mdn_min(size, old_room));
        mdn_purge_poll(caller);
        return block;
    }
    memcpy(block, (void *)cell.start, mdn_min(size, old_room));
    if (!mdn_free_try((void *)cell.start))
        mdn_free_slow((void *)cell.start, caller);
    return block;
}

static void perturb_growth(void *block, size_t old_size, size_t size)
{
    if (perturbation() && size > old_size)
        memset((char *)block + old_size, (uint8_t)~perturbation(), size - old_size);
}

static void *resize_checked(struct mdn_cell cell, size_t size, const void *caller)
{
    size_t old_size = mdn_canary_check(cell, "realloc"), room = mdn_canary_room(size);
    if (!mdn_malloc_fits(room, cell.span->cell_bytes) &&
        !(cell.span->size_class == MDN_CLASS_LARGE && resize_large(cell.span, room)))
        return move(cell, size, size, caller);
    perturb_growth((void *)cell.start, old_size, size);
    mdn_canary_write(cell, size);
    return (void *)cell.start;
}

void *mdn_realloc_slow(void *block, size_t size, const void *caller)
{
    struct mdn_cell cell = live_cell(block, "realloc");
    size_t old_room = cell.span->cell_bytes, room = with_room_to_grow(size, old_room);
    if (mdn_load(cell.state) & MDN_MALLOC_HAS_CANARY)
        return resize_checked(cell, size, caller);
    if (mdn_malloc_fits(size, old_room))
        return block;
    if (cell.span->size_class == MDN_CLASS_LARGE && is_large(size, 0) &&
        (resize_large(cell.span, room) || (room > size && resize_large(cell.span, size)))) {
        perturb_growth(block, old_room, size);
        mdn_purge_poll(caller);
        return block;
    }
    room = mdn_settings.malloc_check ? size : room;
    return move(cell, size, room, caller);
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
