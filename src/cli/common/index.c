#include "cli/common/index.h"

#include "cli/common/memory.h"

uint64_t mdn_hash_pair(uint64_t a, uint64_t b)
{
    uint64_t bits = (a ^ a >> 29) * UINT64_C(0xbf58476d1ce4e5b9) + b;
    bits = (bits ^ bits >> 32) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

uint64_t mdn_hash_text(const char *text)
{
    uint64_t hash = 1;
    while (*text)
        hash = mdn_hash_pair(hash, (unsigned char)*text++);
    return hash;
}

static struct mdn_index_entry *probe(const struct mdn_index *index, uint64_t a, uint64_t b)
{
    for (size_t at = mdn_hash_pair(a, b);; at++) {
        struct mdn_index_entry *entry = &index->entries[at & (index->room - 1)];
        if (!entry->value || (entry->a == a && entry->b == b))
            return entry;
    }
}

uint64_t mdn_index_get(const struct mdn_index *index, uint64_t a, uint64_t b)
{
    return index->room ? probe(index, a, b)->value : 0;
}

static void grow(struct mdn_index *index)
{
    struct mdn_index old = *index;
    index->room = old.room ? 2 * old.room : 256;
    index->entries = mdn_zeroed(index->room, sizeof *index->entries);
    for (size_t i = 0; i < old.room; i++)
        if (old.entries[i].value)
            *probe(index, old.entries[i].a, old.entries[i].b) = old.entries[i];
    free(old.entries);
}

uint64_t *mdn_index_put(struct mdn_index *index, uint64_t a, uint64_t b)
{
    if (index->count >= index->room / 4 * 3)
        grow(index);
    struct mdn_index_entry *entry = probe(index, a, b);
    index->count += !entry->value;
    entry->a = a;
    entry->b = b;
    return &entry->value;
}
