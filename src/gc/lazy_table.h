/* A table keyed by address that indexes its entries only when one is looked up.

   Most finalizers and links are registered, visited by a collection or two, and dropped, and nobody
   ever asks for them. So a new entry goes on the end of a log, which keeps both its writing and
   those visits in address order. A lookup first adds the newest entries to a chained hash index, in
   which neighbouring keys have neighbouring buckets. Locked.

   The log never gives up room unasked, so an entry that was taken out can be put back. With no
   memory for the index, lookups search the log. */
#ifndef MDN_GC_LAZY_TABLE_H
#define MDN_GC_LAZY_TABLE_H

#include <string.h>

#include "os/array.h"

/* The index holds positions in the log plus 1, so that 0 is none. */
struct mdn_lazy_table {
    struct mdn_array log;   /* each entry begins with its key */
    struct mdn_array heads; /* of the buckets; a power of two of them */
    struct mdn_array nexts; /* in the same bucket, for each of the log's first `nexts.count` */
    uint32_t entry_bytes;
    uint32_t key_shift; /* keys seldom differ only in this many low bits */
};

#define MDN_LAZY_TABLE(type, key_spacing)                                                          \
    {                                                                                              \
        .entry_bytes = sizeof(type), .key_shift = __builtin_ctz(key_spacing)                       \
    }

static inline size_t mdn_lazy_table_count(const struct mdn_lazy_table *table)
{
    return table->log.count;
}

static inline uintptr_t *mdn_lazy_table_at(const struct mdn_lazy_table *table, size_t position)
{
    mdn_assert((position + 1) * table->entry_bytes <= table->log.capacity_bytes);
    return (uintptr_t *)((char *)table->log.items + position * table->entry_bytes);
}

/* Makes room for this many more entries. False when memory runs out. */
static inline bool mdn_lazy_table_reserve(struct mdn_lazy_table *table, size_t more)
{
    size_t count = table->log.count + more;
    return mdn_likely(count * table->entry_bytes <= table->log.capacity_bytes) ||
           mdn_array_reserve(&table->log, count, table->entry_bytes);
}

/* A place for a new entry, for which there is room. Its key must be absent. */
static inline void *mdn_lazy_table_append(struct mdn_lazy_table *table)
{
    return mdn_lazy_table_at(table, table->log.count++);
}

/* Each stretch of keys has a run of buckets, which starts at a random place. */
MDN_FAST uint32_t *mdn_lazy_table_bucket(const struct mdn_lazy_table *table, uintptr_t key)
{
    enum { STRETCH_SHIFT = 10 };
    const uint64_t golden = UINT64_C(0x9e3779b97f4a7c15);
    uint64_t number = key >> table->key_shift, mixed = (number >> STRETCH_SHIFT) * golden;
    mixed = (mixed ^ mixed >> 32) * golden >> 32;
    return (uint32_t *)table->heads.items + ((number + mixed) & (table->heads.count - 1));
}

MDN_FAST void *mdn_lazy_table_find_indexed(const struct mdn_lazy_table *table, uintptr_t key)
{
    const uint32_t *nexts = table->nexts.items;
    uint32_t link = table->nexts.count ? *mdn_lazy_table_bucket(table, key) : 0;
    for (; link; link = nexts[link - 1])
        if (*mdn_lazy_table_at(table, link - 1) == key)
            return mdn_lazy_table_at(table, link - 1);
    return NULL;
}

void *mdn_lazy_table_find_any(struct mdn_lazy_table *table, uintptr_t key);

MDN_FAST void *mdn_lazy_table_find(struct mdn_lazy_table *table, uintptr_t key)
{
    return table->nexts.count == table->log.count ? mdn_lazy_table_find_indexed(table, key)
                                                  : mdn_lazy_table_find_any(table, key);
}

/* The last entry moves into its place. */
void mdn_lazy_table_remove(struct mdn_lazy_table *table, void *entry);

/* Visits every entry, and removes those for which `keeps` is false. Inlined, with `keeps`. */
MDN_FAST void mdn_lazy_table_filter(struct mdn_lazy_table *table, size_t entry_bytes,
                                    bool (*keeps)(void *entry, void *data), void *data)
{
    mdn_assert(entry_bytes == table->entry_bytes);
    size_t kept = 0, count = table->log.count;
    while (kept < count && keeps((char *)table->log.items + kept * entry_bytes, data))
        kept++;
    /* To build the index again costs no more than this pass, and may never be needed. */
    if (kept < table->nexts.count)
        table->nexts.count = 0;
    for (size_t i = kept + 1; i < count; i++) {
        char *log = table->log.items;
        if (keeps(log + i * entry_bytes, data))
            memcpy(log + kept++ * entry_bytes, log + i * entry_bytes, entry_bytes);
    }
    table->log.count = kept;
}

/* For `keeps`: an entry that will be visited soon, so that what it refers to can be prefetched. */
MDN_FAST const void *mdn_lazy_table_ahead(const struct mdn_lazy_table *table, size_t entry_bytes,
                                          const void *entry)
{
    enum { ENTRIES = 12 };
    size_t offset =
        (size_t)((const char *)entry - (char *)table->log.items) + ENTRIES * entry_bytes;
    return offset < table->log.count * entry_bytes ? (char *)table->log.items + offset : entry;
}

/* Gives up memory if it has far more than it needs for this many more entries. */
void mdn_lazy_table_shrink(struct mdn_lazy_table *table, size_t more);

/* The same for an array that is to hold this much in all. */
void mdn_gc_shrink_array(struct mdn_array *array, size_t needed_bytes);

/* The first broken rule, or NULL. */
const char *mdn_lazy_table_verify(const struct mdn_lazy_table *table);

#endif
