/* Slabs of equal items. State bytes can be a sixteenth of the heap, so emptied slabs are shared
   between sizes and go back to the kernel. */
#include "heap/slabs.h"

#include <string.h>

#include "heap/layout.h"
#include "heap/pages.h"
#include "os/memory.h"

enum { SLAB_BYTES = 64 * 1024, LINE = MDN_CACHE_LINE_BYTES };

/* One line of descriptor and a power of two of state bytes, and the sizes between. */
static const uint16_t item_lines[] = {2, 3, 5, 7, 9, 13, 17, 23, 33, 44, 65, 129, 255, 511};

struct slab {
    _Alignas(LINE) struct slab *next;
    struct slab **link; /* what points here, while it has room */
    void *free_items;
    uint32_t untouched_offset;
    uint32_t items_in_use;
    uint32_t size_index;
};

static struct {
    struct slab *with_room[MDN_COUNT(item_lines)];
    struct slab *empty, *purged;
    size_t used_bytes, purged_count;
    struct mdn_range forever;
} meta;

static void *extend(size_t bytes)
{
    if (meta.used_bytes + bytes > mdn_load_acquire(&mdn_layout.meta.mapped_bytes))
        return NULL;
    mdn_store(&meta.used_bytes, meta.used_bytes + bytes);
    return (void *)(mdn_layout.meta.origin - meta.used_bytes);
}

static void push(struct slab **list, struct slab *slab)
{
    slab->next = *list;
    slab->link = list;
    if (*list)
        (*list)->link = &slab->next;
    *list = slab;
}

static struct slab *unlink_slab(struct slab *slab)
{
    *slab->link = slab->next;
    if (slab->next)
        slab->next->link = slab->link;
    slab->link = NULL;
    return slab;
}

static struct slab *slab_with_room(uint32_t size_index)
{
    if (meta.with_room[size_index])
        return meta.with_room[size_index];
    if (!meta.empty && meta.purged)
        mdn_pages_count(&meta.purged_count, 0, 1);
    struct slab *slab = meta.empty    ? unlink_slab(meta.empty)
                        : meta.purged ? unlink_slab(meta.purged)
                                      : extend(SLAB_BYTES);
    if (slab) {
        *slab = (struct slab){.untouched_offset = sizeof *slab, .size_index = size_index};
        push(&meta.with_room[size_index], slab);
    }
    return slab;
}

void *mdn_slabs_take(size_t bytes)
{
    mdn_assert_held(&mdn_pages.lock);
    mdn_assert(bytes <= MDN_META_LARGEST_BYTES);
    uint32_t size_index = 0;
    while ((size_t)item_lines[size_index] * LINE < bytes)
        size_index++;
    struct slab *slab = slab_with_room(size_index);
    if (!slab)
        return NULL;
    uint32_t item_bytes = (uint32_t)item_lines[size_index] * LINE;
    void *item = slab->free_items;
    if (item) {
        slab->free_items = *(void **)item;
    } else {
        item = (char *)slab + slab->untouched_offset;
        slab->untouched_offset += item_bytes;
    }
    slab->items_in_use++;
    if (!slab->free_items && slab->untouched_offset + item_bytes > SLAB_BYTES)
        unlink_slab(slab);
    return item;
}

void mdn_slabs_give(void *memory)
{
    mdn_assert_held(&mdn_pages.lock);
    struct slab *slab = (struct slab *)mdn_align_down((uintptr_t)memory, SLAB_BYTES);
    mdn_assert(slab->items_in_use && memory != slab->free_items);
    *(void **)memory = slab->free_items;
    slab->free_items = memory;
    if (!slab->link)
        push(&meta.with_room[slab->size_index], slab);
    if (--slab->items_in_use == 0)
        push(&meta.empty, unlink_slab(slab));
}

static void *take_forever(size_t bytes)
{
    bytes = mdn_align_up(bytes, LINE);
    if (meta.forever.end - meta.forever.start < bytes) {
        size_t more = mdn_align_up(bytes, SLAB_BYTES);
        uintptr_t start = (uintptr_t)extend(more);
        if (!start)
            return NULL;
        meta.forever = (struct mdn_range){start, start + more};
    }
    meta.forever.start += bytes;
    return (void *)(meta.forever.start - bytes);
}

static bool reach(size_t bytes)
{
    return mdn_area_reach(&mdn_layout.meta,
                          mdn_load(&meta.used_bytes) + mdn_align_up(bytes, SLAB_BYTES));
}

bool mdn_slabs_supply(size_t bytes)
{
    mdn_pages_lock_mappings();
    bool done = mdn_layout_start() && (reach(bytes) || (mdn_pages_unmap_free() && reach(bytes)));
    mdn_pages_unlock_mappings();
    return done;
}

static void *allocate(void *(*take)(size_t bytes), size_t bytes)
{
    void *memory;
    do {
        mdn_pages_lock();
        memory = take(bytes);
        mdn_pages_unlock();
    } while (!memory && mdn_slabs_supply(bytes));
    return memory;
}

void *mdn_meta_alloc(size_t bytes)
{
    return allocate(mdn_slabs_take, bytes);
}

void *mdn_meta_alloc_forever(size_t bytes)
{
    return allocate(take_forever, mdn_max(bytes, 1));
}

void mdn_meta_free(void *memory)
{
    mdn_pages_lock();
    mdn_slabs_give(memory);
    mdn_pages_unlock();
}

static void *add_resident_slab(size_t bytes)
{
    struct slab *slab = extend(bytes);
    if (slab)
        push(&meta.empty, memset(slab, 0, bytes));
    return slab;
}

void mdn_slabs_prefault(size_t bytes)
{
    while (mdn_load(&meta.used_bytes) < bytes && allocate(add_resident_slab, SLAB_BYTES))
        continue;
}

/* Files a slab that has been purged, if there is one, and gives the next to purge. */
static struct slab *next_to_purge(struct slab *purged)
{
    mdn_pages_lock();
    if (purged) {
        push(&meta.purged, purged);
        mdn_pages_count(&meta.purged_count, 1, 0);
    }
    struct slab *slab = meta.empty ? unlink_slab(meta.empty) : NULL;
    mdn_pages_unlock();
    return slab;
}

/* A purged slab keeps the page that holds its header. */
static size_t header_page_bytes(void)
{
    return mdn_min(mdn_os_page_bytes(), SLAB_BYTES);
}

size_t mdn_meta_bytes(void)
{
    size_t purged_bytes = mdn_load(&meta.purged_count) * (SLAB_BYTES - header_page_bytes());
    size_t map_bytes = MDN_PAGES_IN(mdn_load(&mdn_map.bytes)) * (sizeof(struct mdn_page) + 1);
    return mdn_excess(mdn_load(&meta.used_bytes), purged_bytes) + map_bytes;
}

void mdn_slabs_purge(void)
{
    size_t kept_bytes = header_page_bytes();
    for (struct slab *slab = NULL; (slab = next_to_purge(slab));)
        mdn_os_discard((uintptr_t)slab + kept_bytes, SLAB_BYTES - kept_bytes);
}
