/* Types, and the header word that lies before every precise or counted object.

   The header has the object's length in its high half, then the type's number, a hint and flags.
   Once an object has been copied, its old header is its new address, whose low bit is clear. */
#ifndef MDN_PRECISE_TYPE_H
#define MDN_PRECISE_TYPE_H

#include <midden/type.h>

#include "os/base.h"

enum {
    MDN_OBJECT_IN_PLACE = 1,
    MDN_OBJECT_LEAF = 2,         /* it has no reference fields */
    MDN_OBJECT_OPAQUE = 4,       /* offsets do not describe them */
    MDN_OBJECT_HASHED = 8,       /* its hash must follow it when it moves */
    MDN_OBJECT_HASH_STORED = 16, /* in an extra word at its end */
    MDN_OBJECT_REMEMBERED = 32,  /* the next minor collection scans all of it */
    MDN_OBJECT_KEPT = 64,        /* this collection has reached it, and leaves it where it is */

    /* The size class of a small object of fixed size, which the fast path of a collection can
       copy as it is. Hashing, pinning or awaiting an object clears this, to force the slow path. */
    MDN_OBJECT_HINT_SHIFT = 8,
    MDN_OBJECT_HINT = 0xf << MDN_OBJECT_HINT_SHIFT,

    MDN_OBJECT_TYPE_SHIFT = 16,
    MDN_TYPE_LIMIT = 1 << 16,
    MDN_TYPE_EPHEMERON = 0,
    MDN_WORD_BYTES = sizeof(uintptr_t),
};

struct mdn_type {
    _Alignas(MDN_CACHE_LINE_BYTES) struct midden_type public;
    size_t fixed_bytes; /* with the header, in whole words */
    /* Bit N says that word N is a reference. Zero if the type has references that it cannot show.
     */
    uint64_t reference_map;
    struct midden_type_info info;
};

/* By number. Mapped before the first type is defined, and never moved. */
extern MDN_HIDDEN struct mdn_type *mdn_types;

struct midden_precise_weak {
    uintptr_t key, value;
    struct midden_precise_weak *next; /* NULL, unless a collection has it on a list */
};

/* False when memory runs out. */
bool mdn_types_start(void);

/* Copies a caller's struct of any release over a zeroed one of ours. False if it sets fields that
   we do not have. */
bool mdn_copy_sized(void *ours, size_t our_bytes, const void *theirs, size_t their_bytes);

static inline uint64_t *mdn_header(uintptr_t object)
{
    return (uint64_t *)object - 1;
}

static inline const struct mdn_type *mdn_header_type(uint64_t header)
{
    return &mdn_types[(uint32_t)header >> MDN_OBJECT_TYPE_SHIFT];
}

static inline size_t mdn_header_length(uint64_t header)
{
    return header >> 32;
}

/* With the header. Lengths and sizes are below 2^32 and 2^31, so this cannot overflow. */
static inline size_t mdn_type_bytes(const struct mdn_type *type, size_t length)
{
    return type->fixed_bytes + mdn_align_up(length * type->public.element_bytes, MDN_WORD_BYTES);
}

static inline size_t mdn_header_bytes(uint64_t header)
{
    return mdn_type_bytes(mdn_header_type(header), mdn_header_length(header)) +
           (header & MDN_OBJECT_HASH_STORED ? MDN_WORD_BYTES : 0);
}

static inline bool mdn_is_object(uintptr_t word)
{
    return word && !(word & UINT64_C(0xffff000000000007));
}

MDN_FAST void mdn_each_element_field(const struct midden_type_info *info, struct mdn_range elements,
                                     midden_visitor *visit, void *context)
{
    size_t stride = info->element_size, count = info->element_reference_count;
    if (count * MDN_WORD_BYTES == stride) {
        for (uintptr_t field = elements.start; field < elements.end; field += MDN_WORD_BYTES)
            visit((void *)field, context);
        return;
    }
    for (uintptr_t element = elements.start; count && element < elements.end; element += stride)
        for (size_t i = 0; i < count; i++)
            visit((void *)(element + info->element_references[i]), context);
}

/* Visits an object's reference fields, if it is not an ephemeron. A constant visitor is inlined. */
MDN_FAST void mdn_each_field(uintptr_t object, uint64_t header, midden_visitor *visit,
                             void *context)
{
    const struct mdn_type *type = mdn_header_type(header);
    const struct midden_type_info *info = &type->info;
    uint64_t map = type->reference_map;
    if (mdn_likely(map)) {
        for (; map; map &= map - 1)
            visit((uintptr_t *)object + mdn_lowest_bit(map), context);
        return;
    }
    if (info->trace) {
        info->trace((void *)object, mdn_header_length(header), visit, context);
        return;
    }
    for (size_t i = 0; i < info->reference_count; i++)
        visit((void *)(object + info->references[i]), context);
    uintptr_t start = object + info->size;
    struct mdn_range elements = {start, start + mdn_header_length(header) * info->element_size};
    mdn_each_element_field(info, elements, visit, context);
}

#endif
