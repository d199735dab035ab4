/* Midden's malloc. The fast paths are here; every other case leaves by one call. Results and
   errno are as backend.h says. */
#ifndef MDN_MALLOC_MALLOC_H
#define MDN_MALLOC_MALLOC_H

#include <string.h>

#include "malloc/gate.h"
#include "malloc/hooks.h"
#include "malloc/thread_heap.h"
#include "malloc/types.h"

void *mdn_malloc_slow(size_t size);
void *mdn_malloc_zeroed_slow(size_t size);
void *mdn_malloc_aligned(size_t size, size_t power_of_two);
void *mdn_realloc_slow(void *block, size_t size);
void mdn_free_slow(void *block);
void mdn_free_checked(void *block); /* with no short path, so it alone heeds quarantine.h */
size_t mdn_malloc_usable_size(void *block);
void mdn_malloc_perturb(uint8_t byte);
void mdn_malloc_set_hook(enum mdn_hook_id id, const struct mdn_hook *hook, bool sees_new_blocks);
bool mdn_malloc_trim(void);
struct mdn_usage mdn_malloc_usage(void);

/* The slow path of every allocation in a heap of user_heap.h. */
void *mdn_malloc_in(struct mdn_user_heap *within, size_t size, size_t power_of_two, bool zeroed);

/* For one who frees blocks in bulk: what free does afterwards. */
void mdn_malloc_after_free(size_t freed_bytes);

/* For a signal handler, or the child of a fork in one: whether its thread holds a lock of malloc's,
   and so must not allocate. */
bool mdn_malloc_is_interrupted(void);

/* Sets up what must not wait for the first call. Once, from a constructor. */
void mdn_malloc_start(char **environment);

MDN_FAST void *mdn_malloc_try(size_t size)
{
    if (mdn_unlikely(size > MDN_MALLOC_FAST_BYTES))
        return NULL;
    return mdn_bin_take(mdn_malloc_bin(mdn_thread_cache->bins, size));
}

MDN_FAST void *mdn_malloc(size_t size)
{
    void *block = mdn_malloc_try(size);
    return mdn_likely(block) ? block : mdn_malloc_slow(size);
}

MDN_FAST void *mdn_malloc_zeroed(size_t size)
{
    void *block = mdn_malloc_try(size);
    return mdn_likely(block) ? memset(block, 0, size) : mdn_malloc_zeroed_slow(size);
}

/* For a small cell in another thread's span. */
MDN_FAST bool mdn_free_to_outbox(struct mdn_cache *cache, const struct mdn_page *page, void *block)
{
    struct mdn_place place = mdn_page_place(page, (uintptr_t)block);
    uint8_t *state = page->states + place.index;
    uint32_t cell_bytes = page->cell_bytes;
    if (mdn_unlikely(!place.is_start || mdn_load(state) != MDN_CELL_LIVE ||
                     cell_bytes > cache->outbox_room_bytes ||
                     !mdn_bin_put(&cache->bins[MDN_OUTBOX], block, state)))
        return false;
    cache->outbox_room_bytes -= cell_bytes;
    return true;
}

/* False if the slow path must do it. A cell with flags set always goes there. */
MDN_FAST bool mdn_free_try(void *block)
{
    struct mdn_cache *cache = mdn_thread_cache;
    const struct mdn_page *page = mdn_malloc_page(block);
    if (mdn_unlikely(!page))
        return false;
    if (mdn_unlikely(mdn_load_once(&page->owner) != mdn_load_once(&cache->fast_owner))) {
        if (page->tag != MDN_TAG_MALLOC || mdn_load(&cache->fast_owner) == MDN_NO_OWNER)
            return false;
        if (page->cell_bytes < MDN_MEDIUM_BYTES)
            return mdn_free_to_outbox(cache, page, block);
    }
    struct mdn_place place = mdn_page_place(page, (uintptr_t)block);
    if (mdn_unlikely(!place.is_start))
        return false;
    uint8_t *state = page->states + place.index;
    if (mdn_unlikely(mdn_load_once(state) != MDN_CELL_LIVE))
        return false;
    return mdn_bin_put(&cache->bins[page->size_class], block, state);
}

/* Whether a block may keep this much room for this size. */
MDN_FAST bool mdn_malloc_fits(size_t size, size_t room)
{
    size_t most_spare = mdn_min(room / 2 + MDN_GRANULE_BYTES / 2, room / 4 + 64 * MDN_KIB);
    return size <= room && room - size <= most_spare;
}

/* True if the block is live and can stay as it is. */
MDN_FAST bool mdn_realloc_try(void *block, size_t size)
{
    const struct mdn_page *page = mdn_malloc_page(block);
    if (mdn_unlikely(!page) || mdn_unlikely(page->tag != MDN_TAG_MALLOC) ||
        mdn_unlikely(!mdn_malloc_fits(size, page->cell_bytes)))
        return false;
    struct mdn_place place = mdn_page_place(page, (uintptr_t)block);
    return (mdn_likely(place.is_start) || (uintptr_t)block == mdn_page_span(page)->start) &&
           mdn_likely(mdn_load(page->states + place.index) == MDN_CELL_LIVE);
}

#endif
