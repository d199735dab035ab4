/* Two rings, with no lock. A race between threads can only give a freed block the wrong bytes. */
#include "check/contents.h"

#include "check/wrapped.h"

enum { RING_BYTES = 4 << 20, MOST_SAVED_BYTES = 16 << 10, ENTRIES = 1 << 15 };

struct rings {
    size_t entry_count, byte_count; /* ever added */
    struct entry {
        uintptr_t start;
        size_t position;
        uint32_t free_stack;
    } entries[ENTRIES];
    char bytes[RING_BYTES + MOST_SAVED_BYTES]; /* so that no block is split at the end */
};

static void *memory;

static size_t saved_bytes(const struct mdn_block *block)
{
    return mdn_min(block->end - block->start, MOST_SAVED_BYTES);
}

void mdn_contents_save(const struct mdn_block *block)
{
    struct rings *rings = mdn_os_map_once(&memory, sizeof *rings);
    if (!rings)
        return;
    size_t position = __atomic_fetch_add(&rings->byte_count, saved_bytes(block), __ATOMIC_RELAXED);
    size_t number = __atomic_fetch_add(&rings->entry_count, 1, __ATOMIC_RELAXED);
    MDN_REAL(memcpy)
    (rings->bytes + position % RING_BYTES, (void *)block->start, saved_bytes(block));
    rings->entries[number % ENTRIES] =
        (struct entry){block->start, position, block->label->free_stack};
}

void mdn_contents_restore(const struct mdn_block *block)
{
    struct rings *rings = mdn_load_acquire(&memory);
    size_t count = rings ? mdn_load(&rings->entry_count) : 0;
    for (size_t age = 1; age <= mdn_min(count, ENTRIES); age++) {
        struct entry *entry = &rings->entries[(count - age) % ENTRIES];
        if (entry->start != block->start)
            continue;
        const char *saved = rings->bytes + entry->position % RING_BYTES;
        if (entry->free_stack == block->label->free_stack &&
            mdn_load(&rings->byte_count) - entry->position <= RING_BYTES)
            MDN_REAL(memcpy)((void *)block->start, saved, saved_bytes(block));
        entry->free_stack = UINT32_MAX;
        return;
    }
}
