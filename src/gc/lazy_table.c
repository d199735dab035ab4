#include "gc/lazy_table.h"

#include "os/memory.h"

static uintptr_t *logged(const struct mdn_lazy_table *table, size_t position)
{
    return (uintptr_t *)((char *)table->log.items + position * table->hashed.entry_bytes);
}

static void copy(uintptr_t *to, const uintptr_t *from, size_t bytes)
{
    for (size_t i = 0; i < bytes / sizeof *to; i++)
        mdn_store(&to[i], from[i]); /* or the compiler would make it a call */
}

static void *search_log(const struct mdn_lazy_table *table, uintptr_t key, size_t most_entries)
{
    for (size_t i = table->log.count; i && most_entries; most_entries--)
        if (*logged(table, --i) == key)
            return logged(table, i);
    return NULL;
}

/* What there is no memory to hash stays in the log. */
static void hash_log(struct mdn_lazy_table *table)
{
    for (; table->log.count; table->log.count--) {
        const uintptr_t *entry = logged(table, table->log.count - 1);
        uintptr_t *slot = mdn_table_add(&table->hashed, *entry);
        if (!slot)
            return;
        copy(slot, entry, table->hashed.entry_bytes);
    }
}

void *mdn_lazy_table_find(struct mdn_lazy_table *table, uintptr_t key)
{
    enum { RECENT_ENTRIES = 4 };
    if (table->log.count) {
        void *entry = search_log(table, key, RECENT_ENTRIES);
        if (entry)
            return entry;
        if (table->log.count > RECENT_ENTRIES) {
            hash_log(table);
            if ((entry = search_log(table, key, SIZE_MAX)))
                return entry;
        }
    }
    return mdn_table_find(&table->hashed, key);
}

void mdn_lazy_table_remove(struct mdn_lazy_table *table, void *entry)
{
    if ((uintptr_t)entry - (uintptr_t)table->log.items < table->log.capacity_bytes)
        copy(entry, logged(table, --table->log.count), table->hashed.entry_bytes);
    else
        mdn_table_remove(&table->hashed, entry);
}

void mdn_gc_shrink_array(struct mdn_array *array, size_t needed_bytes)
{
    enum { LEAST_BYTES = 128 * 1024 };
    size_t kept_bytes = mdn_align_up(mdn_max(2 * needed_bytes, LEAST_BYTES), mdn_os_page_bytes());
    void *items = array->capacity_bytes >= 4 * kept_bytes
                      ? mdn_os_remap(array->items, array->capacity_bytes, kept_bytes)
                      : NULL;
    if (items)
        *array = (struct mdn_array){items, array->count, kept_bytes};
}

void mdn_lazy_table_shrink(struct mdn_lazy_table *table, size_t more)
{
    mdn_table_shrink(&table->hashed);
    mdn_gc_shrink_array(&table->log,
                        (mdn_lazy_table_count(table) + more) * table->hashed.entry_bytes);
}
