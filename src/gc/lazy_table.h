/* A table keyed by address that hashes its entries only when one is looked up.

   Most finalizers and links are registered, visited by a collection or two, and dropped, and nobody
   ever asks for them. So a new entry goes on the end of a log, which keeps both its writing and
   those visits in address order. A lookup moves the log into a hash table. Locked.

   The log always has room for every entry, so one that was taken out can be put back. */
#ifndef MDN_GC_LAZY_TABLE_H
#define MDN_GC_LAZY_TABLE_H

#include <string.h>

#include "os/table.h"

/* Zero, but for hashed.entry_bytes, is empty. Each entry begins with its key. */
struct mdn_lazy_table {
    struct mdn_array log;
    struct mdn_table hashed;
};

static inline size_t mdn_lazy_table_count(const struct mdn_lazy_table *table)
{
    return table->log.count + table->hashed.count;
}

/* Makes room for this many more entries. False when memory runs out. */
static inline bool mdn_lazy_table_reserve(struct mdn_lazy_table *table, size_t more)
{
    size_t count = mdn_lazy_table_count(table) + more;
    return mdn_likely(count * table->hashed.entry_bytes <= table->log.capacity_bytes) ||
           mdn_array_reserve(&table->log, count, table->hashed.entry_bytes);
}

/* A place for a new entry, for which there is room. Its key must be absent. */
static inline void *mdn_lazy_table_append(struct mdn_lazy_table *table)
{
    size_t offset = table->log.count++ * table->hashed.entry_bytes;
    mdn_assert(offset + table->hashed.entry_bytes <= table->log.capacity_bytes);
    return (char *)table->log.items + offset;
}

/* Other entries may move. */
void *mdn_lazy_table_find(struct mdn_lazy_table *table, uintptr_t key);
void mdn_lazy_table_remove(struct mdn_lazy_table *table, void *entry);

/* Visits every entry, and removes those for which `keeps` is false. Inlined, with `keeps`. */
MDN_FAST void mdn_lazy_table_filter(struct mdn_lazy_table *table, size_t entry_bytes,
                                    bool (*keeps)(void *entry, void *data), void *data)
{
    mdn_assert(entry_bytes == table->hashed.entry_bytes);
    size_t kept = 0;
    for (size_t i = 0, count = table->log.count; i < count; i++) {
        char *log = table->log.items;
        if (!keeps(log + i * entry_bytes, data))
            continue;
        if (kept != i)
            memcpy(log + kept * entry_bytes, log + i * entry_bytes, entry_bytes);
        kept++;
    }
    table->log.count = kept;
    for (void *entry = NULL; (entry = mdn_table_next(&table->hashed, entry));)
        if (!keeps(entry, data))
            mdn_table_remove(&table->hashed, entry);
}

/* Gives up memory if it has far more than it needs for this many more entries. */
void mdn_lazy_table_shrink(struct mdn_lazy_table *table, size_t more);

/* The same for an array that is to hold this much in all. */
void mdn_gc_shrink_array(struct mdn_array *array, size_t needed_bytes);

#endif
