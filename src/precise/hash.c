/* Identity hashes, which cost nothing until one is asked for.

   An old object is hashed by its address. That will not do for the others, whose addresses are used
   again and again: each gets a serial number, which waits in a table. Either kind is flagged, and
   when it first moves it is given an extra word to keep the hash in. */
#include "precise/precise.h"

struct entry {
    uintptr_t object;
    uint64_t hash;
};

/* The last step of SplitMix64, which is one-to-one. */
static uint64_t mix(uint64_t bits)
{
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

uint64_t mdn_hash_recall(const struct mdn_precise *heap, uintptr_t object)
{
    /* The address also serves when the table could not grow. */
    const struct entry *entry = mdn_table_find(&heap->hashes, object);
    return entry ? entry->hash : mix(object);
}

void mdn_hash_prune(struct mdn_precise *heap)
{
    for (struct entry *entry = NULL; (entry = mdn_table_next(&heap->hashes, entry));) {
        uint64_t header = *mdn_header(entry->object);
        if (!(header & MDN_OBJECT_IN_PLACE) || !(header & MDN_OBJECT_KEPT))
            mdn_table_remove(&heap->hashes, entry);
    }
    mdn_table_shrink(&heap->hashes);
}

uint64_t midden_precise_hash(midden_precise_heap *public, void *pointer)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    uintptr_t object = (uintptr_t)pointer;
    mdn_precise_require_object(heap, pointer, "midden_precise_hash");
    uint64_t *header = mdn_header(object);
    if (*header & MDN_OBJECT_HASH_STORED)
        return header[mdn_header_bytes(*header) / MDN_WORD_BYTES - 1];
    bool is_first = !(*header & MDN_OBJECT_HASHED);
    if (is_first)
        *header = (*header | MDN_OBJECT_HASHED) & ~(uint64_t)MDN_OBJECT_HINT;
    if (mdn_tag_is_old(mdn_precise_tag_of(heap, object)))
        return mix(object);
    if (is_first) {
        heap->semispace.used_bytes += heap->generational ? 0 : MDN_WORD_BYTES;
        struct entry *entry = mdn_table_add(&heap->hashes, object);
        /* Odd, and so no object's address. */
        if (entry)
            entry->hash = mix(2 * heap->hash_count++ + 1);
    }
    return mdn_hash_recall(heap, object);
}
