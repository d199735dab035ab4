/* The remembered set, and the write barrier's slow half.

   Fields are remembered one by one, so that a store into a huge array costs the next collection
   one visit. An object with a trace function is remembered whole: only that function knows which of
   its words are references by then. So is any object whose field cannot be listed. */
#include "precise/precise.h"

enum { LEAST_COMPACTED_FIELDS = 1 << 14, MOST_FIELDS = 1 << 20 };

void mdn_remember_object(struct mdn_precise *heap, uintptr_t object)
{
    mdn_assert(mdn_precise_tag_of(heap, object) == MDN_TAG_OLD);
    if (*mdn_header(object) & MDN_OBJECT_REMEMBERED)
        return;
    *mdn_header(object) |= MDN_OBJECT_REMEMBERED;
    if (!heap->remembered.overflowed &&
        !mdn_array_push(&heap->remembered.objects, &object, sizeof object))
        heap->remembered.overflowed = true;
}

/* Drops the fields that no longer point into the nursery, and those listed twice. Each field
   that is kept has its low bit set until the end, so a duplicate no longer looks young. */
static void compact_fields(struct mdn_precise *heap)
{
    uintptr_t **fields = heap->remembered.fields.items;
    size_t kept = 0;
    for (size_t i = 0; i < heap->remembered.fields.count; i++) {
        if (mdn_is_young(heap, *fields[i])) {
            ++*fields[i];
            fields[kept++] = fields[i];
        }
    }
    for (size_t i = 0; i < kept; i++)
        --*fields[i];
    heap->remembered.fields.count = kept;
}

MDN_SLOW static bool make_room(struct mdn_precise *heap)
{
    struct mdn_array *fields = &heap->remembered.fields;
    if (fields->count >= MOST_FIELDS || heap->remembered.overflowed)
        return false;
    size_t capacity = fields->count;
    if (capacity >= LEAST_COMPACTED_FIELDS)
        compact_fields(heap);
    return fields->count < capacity / 2 || mdn_array_reserve(fields, capacity + 1, sizeof(void *));
}

void mdn_remember_field(struct mdn_precise *heap, uintptr_t holder, uintptr_t *field)
{
    struct mdn_array *fields = &heap->remembered.fields;
    if (mdn_unlikely(*mdn_header(holder) & (MDN_OBJECT_OPAQUE | MDN_OBJECT_REMEMBERED)) ||
        (mdn_unlikely(fields->count * sizeof field == fields->capacity_bytes) && !make_room(heap)))
        mdn_remember_object(heap, holder);
    else
        ((uintptr_t **)fields->items)[fields->count++] = field;
}

static void keep_marked(struct mdn_array *addresses)
{
    uintptr_t *items = addresses->items;
    size_t kept = 0;
    for (size_t i = 0; i < addresses->count; i++)
        if (*mdn_old_state(items[i]) & MDN_CELL_MARKED)
            items[kept++] = items[i];
    addresses->count = kept;
}

void mdn_remember_only_marked(struct mdn_precise *heap)
{
    keep_marked(&heap->remembered.fields);
    keep_marked(&heap->remembered.objects);
}

MDN_SLOW static void store_checked(struct mdn_precise *heap, void *object, void *field, void *value)
{
    mdn_precise_require_object(heap, object, "midden_precise_store");
    if (mdn_precise_tag_of(heap, (uintptr_t)value) != MDN_TAG_NONE)
        mdn_precise_require_object(heap, value, "midden_precise_store");
    *(void **)field = value;
    mdn_debug_note_store(heap, (uintptr_t)object, field);
}

void midden_precise_store_slow(midden_precise_heap *public, void *object, void *field, void *value)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    if (mdn_unlikely(heap->debug)) {
        store_checked(heap, object, field, value);
        return;
    }
    uintptr_t before = *(uintptr_t *)field;
    *(void **)field = value;
    if (!mdn_is_young(heap, before) || (*mdn_header((uintptr_t)object) & MDN_OBJECT_OPAQUE))
        mdn_remember_field(heap, (uintptr_t)object, field);
}

void midden_precise_touch(midden_precise_heap *public, void *object)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    uintptr_t address = (uintptr_t)object;
    mdn_precise_require_object(heap, object, "midden_precise_touch");
    if (heap->debug)
        *mdn_header(address) |= MDN_OBJECT_REMEMBERED;
    else if (heap->generational && !mdn_is_young(heap, address) &&
             !(*mdn_header(address) & MDN_OBJECT_LEAF))
        mdn_remember_object(heap, address);
}
