/* A hash table keyed by address, in memory that no collection searches. */
#ifndef MDN_OS_TABLE_H
#define MDN_OS_TABLE_H

#include "os/array.h"

/* Zero, but for entry_bytes, is empty. Each entry begins with its key, which is above 1. */
struct mdn_table {
    size_t entry_bytes;
    struct mdn_array slots; /* a power of two of them */
    size_t count, removed_count;
};

void *mdn_table_find(const struct mdn_table *table, uintptr_t key);

/* A new entry, with only its key set, for a key that is absent. Other entries may move. NULL when
   memory runs out. */
void *mdn_table_add(struct mdn_table *table, uintptr_t key);

/* Both in one probe. */
void *mdn_table_find_or_add(struct mdn_table *table, uintptr_t key, bool *is_new);

/* No entry moves, so this may be done while iterating. */
void mdn_table_remove(struct mdn_table *table, void *entry);

/* The entry after another, or the first after NULL; NULL at the end. */
void *mdn_table_next(const struct mdn_table *table, const void *entry);

/* Gives up room if it is mostly empty. */
void mdn_table_shrink(struct mdn_table *table);

/* The first broken rule, or NULL. */
const char *mdn_table_verify(const struct mdn_table *table);

#endif
