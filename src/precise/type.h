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
    MDN_OBJECT_OPAQUE = 4,       /* a visitor may be shown copies of them, or ones outside it */
    MDN_OBJECT_HASHED = 8,       /* its hash must follow it when it moves */
    MDN_OBJECT_HASH_STORED = 16, /* in an extra word at its end */
    MDN_OBJECT_REMEMBERED = 32,  /* the next minor collection scans all of it */
    MDN_OBJECT_KEPT = 64,        /* this collection has reached it, and leaves it where it is */
    MDN_OBJECT_ALIGNED = 128,    /* to 16 bytes, by a word of zeroes before the header if need be */

    /* The size class of a small object of fixed size, which the fast path of a collection can
       copy as it is. Hashing, pinning or awaiting an object clears this, to force the slow path. */
    MDN_OBJECT_HINT_SHIFT = 8,
    MDN_OBJECT_HINT = 0xf << MDN_OBJECT_HINT_SHIFT,

    MDN_OBJECT_HAS_WEAK_FIELDS = 1 << 12,
    MDN_OBJECT_TENURED = 1 << 13, /* young, but pointers to it need no remembering */

    MDN_OBJECT_TYPE_SHIFT = 16,
    MDN_TYPE_LIMIT = 1 << 16,
    MDN_TYPE_EPHEMERON = 0,
    MDN_WORD_BYTES = sizeof(uintptr_t),
    MDN_ADDRESS_BITS = 47, /* those above may be a tag */
};

struct mdn_type {
    _Alignas(MDN_CACHE_LINE_BYTES) struct midden_type public;
    size_t fixed_bytes; /* with the header, in whole words */
    /* Bit N says that word N is a reference. Zero unless that shows all the type's references. */
    uint64_t reference_map;
    /* The same for the fixed part of a *vector*, whose elements are all plain references. */
    uint64_t head_map;
    bool is_vector;
    const struct midden_type_info *info;
};

/* By number. Mapped before the first type is defined, and never moved. */
extern MDN_HIDDEN struct mdn_type *mdn_types;

struct midden_precise_weak {
    uintptr_t key, value;
    struct midden_precise_weak *next; /* NULL, unless a collection has it on a list */
};

/* False when memory runs out. */
bool mdn_types_start(void);

/* The lock on adding types. The list of heaps shares it. */
void mdn_types_lock(void);
void mdn_types_unlock(void);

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

static inline const struct midden_type_info *mdn_object_info(uintptr_t object)
{
    return mdn_header_type(*mdn_header(object))->info;
}

/* Whether its elements hold references, and can be visited a few at a time. */
static inline bool mdn_type_has_slices(const struct midden_type_info *info)
{
    return info->element_reference_count || info->element_weak_reference_count ||
           info->trace_elements;
}

/* Some of an object's elements. */
struct mdn_slice {
    uintptr_t object;
    uint32_t first, count;
};

static inline struct mdn_slice mdn_all_elements(uintptr_t object)
{
    return (struct mdn_slice){object, 0, (uint32_t)mdn_header_length(*mdn_header(object))};
}

/* The address in a field of this type, or 0 if the field's tag is not a reference's. */
MDN_FAST uintptr_t mdn_type_untag(const struct midden_type_info *info, uintptr_t word)
{
    for (size_t i = 0; i < info->reference_tag_count; i++)
        if ((word & info->tag_mask) == info->reference_tags[i])
            return word & ~info->tag_mask;
    return info->tag_mask ? 0 : word;
}

/* In the functions below, a constant visitor is inlined. */

MDN_FAST void mdn_visit_tagged(const struct midden_type_info *info, uintptr_t *field,
                               midden_visitor *visit, void *context)
{
    uintptr_t before = mdn_type_untag(info, *field), after = before;
    if (!before)
        return;
    visit(&after, context);
    if (after != before)
        *field ^= before ^ after;
}

MDN_FAST void mdn_each_listed_field(const struct midden_type_info *info, uintptr_t part,
                                    const size_t *offsets, size_t count, midden_visitor *visit,
                                    void *context)
{
    for (size_t i = 0; i < count; i++) {
        if (info->tag_mask)
            mdn_visit_tagged(info, (uintptr_t *)(part + offsets[i]), visit, context);
        else
            visit((void *)(part + offsets[i]), context);
    }
}

MDN_FAST void mdn_each_fixed_field(const struct midden_type_info *info, uintptr_t object,
                                   midden_visitor *visit, void *context)
{
    mdn_each_listed_field(info, object, info->references, info->reference_count, visit, context);
}

MDN_FAST void mdn_each_element_field(const struct midden_type_info *info, struct mdn_slice slice,
                                     midden_visitor *visit, void *context)
{
    size_t stride = info->element_size, count = info->element_reference_count;
    uintptr_t start = slice.object + info->size + slice.first * stride;
    uintptr_t end = start + slice.count * stride;
    if (info->trace_elements && slice.count) {
        info->trace_elements((void *)slice.object, slice.first, slice.count, visit, context);
    } else if (count * MDN_WORD_BYTES != stride) {
        for (uintptr_t element = start; count && element < end; element += stride)
            mdn_each_listed_field(info, element, info->element_references, count, visit, context);
    } else if (info->tag_mask) {
        for (uintptr_t field = start; field < end; field += MDN_WORD_BYTES)
            mdn_visit_tagged(info, (uintptr_t *)field, visit, context);
    } else {
        for (uintptr_t field = start; field < end; field += MDN_WORD_BYTES)
            visit((void *)field, context);
    }
}

/* Visits the fields by which an object keeps others alive. An ephemeron shows none. */
MDN_FAST void mdn_each_field(uintptr_t object, uint64_t header, midden_visitor *visit,
                             void *context)
{
    const struct mdn_type *type = mdn_header_type(header);
    uint64_t map = type->reference_map;
    if (mdn_likely(map)) {
        for (; map; map &= map - 1)
            visit((uintptr_t *)object + mdn_lowest_bit(map), context);
        return;
    }
    if (type->is_vector) {
        for (map = type->head_map; map; map &= map - 1)
            visit((uintptr_t *)object + mdn_lowest_bit(map), context);
        uintptr_t field = object + type->fixed_bytes - MDN_WORD_BYTES;
        uintptr_t end = field + mdn_header_length(header) * type->public.element_bytes;
        for (; field < end; field += MDN_WORD_BYTES)
            visit((void *)field, context);
        return;
    }
    const struct midden_type_info *info = type->info;
    if (info->trace) {
        info->trace((void *)object, mdn_header_length(header), visit, context);
        return;
    }
    mdn_each_fixed_field(info, object, visit, context);
    mdn_each_element_field(info, (struct mdn_slice){object, 0, (uint32_t)mdn_header_length(header)},
                           visit, context);
}

/* These are for where speed matters less, and inline nothing. */

void mdn_each_weak_field(uintptr_t object, midden_visitor *visit, void *context);

/* Both strong and weak ones. */
void mdn_each_reference(uintptr_t object, midden_visitor *visit, void *context);

/* Likewise for a slice, or if that is empty for the fixed part. The type has slices. */
void mdn_each_slice_reference(struct mdn_slice slice, midden_visitor *visit, void *context);

enum mdn_field_kind { MDN_FIELD_UNLISTED, MDN_FIELD_STRONG, MDN_FIELD_WEAK };

/* What the type's offsets say of a word in an object. */
enum mdn_field_kind mdn_field_kind_at(const struct midden_type_info *info, size_t offset);

#endif
