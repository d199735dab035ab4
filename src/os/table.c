#include "os/table.h"

#include <string.h>

enum { EMPTY = 0, REMOVED = 1, LEAST_SLOTS = 128 };

static uintptr_t *slot_at(const struct mdn_table *table, size_t position)
{
    return (uintptr_t *)((char *)table->slots.items + position * table->entry_bytes);
}

/* The hash differs for each size of table. Otherwise keys that came in a larger
   table's order would crowd into one end of a smaller one, and take quadratic time. */
static size_t home_of(const struct mdn_table *table, uintptr_t key)
{
    const uint64_t golden = UINT64_C(0x9e3779b97f4a7c15);
    unsigned bits = mdn_log2(table->slots.count);
    uint64_t mixed = (key + bits) * golden;
    return (mixed ^ mixed >> 32) * golden >> (64 - bits);
}

/* Linear probing: the key's slot, or else the first whose key is at most `vacant`. */
static uintptr_t *probe(const struct mdn_table *table, uintptr_t key, uintptr_t vacant)
{
    size_t mask = table->slots.count - 1;
    size_t position = home_of(table, key);
    while (*slot_at(table, position) != key && *slot_at(table, position) > vacant)
        position = (position + 1) & mask;
    return slot_at(table, position);
}

void *mdn_table_find(const struct mdn_table *table, uintptr_t key)
{
    uintptr_t *slot = table->count && key > REMOVED ? probe(table, key, EMPTY) : NULL;
    return slot && *slot == key ? slot : NULL;
}

/* To between a quarter and a half full. */
static bool rebuild(struct mdn_table *table)
{
    struct mdn_table fresh = {.entry_bytes = table->entry_bytes, .count = table->count};
    size_t slots = (size_t)4 << mdn_log2(mdn_max(table->count, LEAST_SLOTS / 4));
    if (!mdn_array_reserve(&fresh.slots, slots, fresh.entry_bytes))
        return false;
    fresh.slots.count = slots;
    for (const uintptr_t *entry = NULL; (entry = mdn_table_next(table, entry));)
        memcpy(probe(&fresh, *entry, EMPTY), entry, fresh.entry_bytes);
    mdn_array_destroy(&table->slots);
    *table = fresh;
    return true;
}

static bool is_crowded(const struct mdn_table *table)
{
    return table->count + table->removed_count >= table->slots.count / 4 * 3;
}

/* Empties the slots of removed entries, and closes the gaps, with no new memory to fault in. It
   starts from an empty slot, so each entry comes after all that lie on its way from home. */
static void tidy(struct mdn_table *table)
{
    size_t mask = table->slots.count - 1, start = 0;
    while (*slot_at(table, start) != EMPTY)
        start++;
    bool has_gap = false;
    for (size_t position = start + 1; position <= start + mask; position++) {
        uintptr_t *slot = slot_at(table, position & mask), *place;
        if (*slot <= REMOVED) {
            has_gap = *slot == REMOVED;
            *slot = EMPTY;
        } else if (has_gap && (place = probe(table, *slot, EMPTY)) != slot) {
            memcpy(place, slot, table->entry_bytes);
            *slot = EMPTY;
        }
    }
    table->removed_count = 0;
}

static bool make_room(struct mdn_table *table)
{
    if (table->count >= table->slots.count / 2)
        return rebuild(table);
    tidy(table);
    return true;
}

static void *fill(struct mdn_table *table, uintptr_t *slot, uintptr_t key)
{
    mdn_assert(key > REMOVED && !mdn_table_find(table, key));
    table->removed_count -= *slot == REMOVED;
    table->count++;
    *slot = key;
    return slot;
}

void *mdn_table_add(struct mdn_table *table, uintptr_t key)
{
    return is_crowded(table) && !make_room(table) ? NULL
                                                  : fill(table, probe(table, key, REMOVED), key);
}

void *mdn_table_find_or_add(struct mdn_table *table, uintptr_t key, bool *is_new)
{
    uintptr_t *slot = table->slots.count ? probe(table, key, EMPTY) : NULL;
    *is_new = !slot || *slot != key;
    if (!*is_new)
        return slot;
    /* The probe may have passed a removed entry, whose slot is the one to reuse. */
    return table->removed_count || is_crowded(table) ? mdn_table_add(table, key)
                                                     : fill(table, slot, key);
}

void mdn_table_remove(struct mdn_table *table, void *entry)
{
    mdn_assert(mdn_table_find(table, *(uintptr_t *)entry) == entry);
    /* No probe goes on past a slot that an empty one follows. */
    const uintptr_t *next = (const uintptr_t *)((char *)entry + table->entry_bytes);
    bool is_passed = next == slot_at(table, table->slots.count) || *next != EMPTY;
    *(uintptr_t *)entry = is_passed ? REMOVED : EMPTY;
    table->count--;
    table->removed_count += is_passed;
}

void *mdn_table_next(const struct mdn_table *table, const void *entry)
{
    if (!table->count)
        return NULL;
    const char *end = (const char *)slot_at(table, table->slots.count);
    const char *slot = entry ? (const char *)entry + table->entry_bytes : table->slots.items;
    while (slot < end && *(const uintptr_t *)slot <= REMOVED)
        slot += table->entry_bytes;
    return slot < end ? (void *)slot : NULL;
}

void mdn_table_shrink(struct mdn_table *table)
{
    if (table->slots.count > 16 * mdn_max(table->count, LEAST_SLOTS))
        rebuild(table);
}

const char *mdn_table_verify(const struct mdn_table *table)
{
    size_t count = 0, removed_count = 0;
    for (size_t position = 0; position < table->slots.count; position++) {
        uintptr_t *slot = slot_at(table, position);
        count += *slot > REMOVED;
        removed_count += *slot == REMOVED;
        if (*slot > REMOVED && probe(table, *slot, EMPTY) != slot)
            return "table: an entry cannot be found, or is there twice";
    }
    return count == table->count && removed_count == table->removed_count
               ? NULL
               : "table: entries are miscounted";
}
