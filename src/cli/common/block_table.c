/* Open addressing with linear probing, at most half full. */
#include "cli/common/block_table.h"

#include <stdlib.h>

#include "cli/common/index.h"
#include "cli/common/memory.h"

static size_t home_of(const struct mdn_block_table *table, uint64_t key)
{
    return mdn_hash_pair(key, 0) & (table->capacity - 1);
}

/* The key's slot, or the empty one where it would go. */
static struct mdn_known_block *probe(const struct mdn_block_table *table, uint64_t key)
{
    size_t i = home_of(table, key);
    while (table->slots[i].is_used && table->slots[i].key != key)
        i = (i + 1) & (table->capacity - 1);
    return &table->slots[i];
}

struct mdn_known_block *mdn_block_table_find(const struct mdn_block_table *table, uint64_t key)
{
    struct mdn_known_block *slot = table->count ? probe(table, key) : NULL;
    return slot && slot->is_used ? slot : NULL;
}

static void double_capacity(struct mdn_block_table *table)
{
    struct mdn_block_table old = *table;
    table->capacity = old.capacity ? 2 * old.capacity : 256;
    table->slots = mdn_zeroed(table->capacity, sizeof *table->slots);
    for (size_t i = 0; i < old.capacity; i++)
        if (old.slots[i].is_used)
            *probe(table, old.slots[i].key) = old.slots[i];
    free(old.slots);
}

struct mdn_known_block *mdn_block_table_add(struct mdn_block_table *table, uint64_t key)
{
    if (2 * table->count >= table->capacity)
        double_capacity(table);
    struct mdn_known_block *slot = probe(table, key);
    table->count += !slot->is_used;
    *slot = (struct mdn_known_block){.key = key, .is_used = true};
    return slot;
}

void mdn_block_table_remove(struct mdn_block_table *table, struct mdn_known_block *block)
{
    /* Each later block whose probe would cross the gap moves back into it. */
    size_t mask = table->capacity - 1, gap = (size_t)(block - table->slots);
    for (size_t i = (gap + 1) & mask; table->slots[i].is_used; i = (i + 1) & mask) {
        if (((i - home_of(table, table->slots[i].key)) & mask) >= ((i - gap) & mask)) {
            table->slots[gap] = table->slots[i];
            gap = i;
        }
    }
    table->slots[gap].is_used = false;
    table->count--;
}

void mdn_block_table_clear(struct mdn_block_table *table)
{
    free(table->slots);
    *table = (struct mdn_block_table){0};
}
