/* The remembered set, and the write barrier's slow half.

   Fields are remembered one by one, so that a store into a huge array costs the next collection
   one visit. Of an opaque object only its type knows which words are references by then. So what is
   remembered is the element, if the array is long and can be visited in slices, or else the whole
   object. So is any object whose field cannot be listed. */
#include "os/print.h"
#include "precise/old.h"

enum {
    LEAST_COMPACTED_FIELDS = 1 << 14,
    MOST_ENTRIES = 1 << 20,
    MOST_WHOLE_ELEMENTS = 16,
    LONG_ELEMENTS = 1 << 16,
    ENTRY_NS = 100, /* the most that a minor collection takes for each, with its cache misses */
};

void mdn_remember_object(struct mdn_precise *heap, uintptr_t object)
{
    mdn_assert(mdn_page_at(object)->tag == MDN_TAG_OLD);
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

/* A program can store much, and allocate little. */
static void keep_to_pause_target(struct mdn_precise *heap, size_t entries)
{
    uint64_t target_ns = heap->options.pause_target_ns;
    if (target_ns && entries >= target_ns / ENTRY_NS / 2)
        mdn_precise_request_pause(heap);
}

MDN_SLOW static bool make_room(struct mdn_precise *heap)
{
    struct mdn_remembered *remembered = &heap->remembered;
    struct mdn_array *fields = &remembered->fields;
    if (fields->count >= MOST_ENTRIES || remembered->overflowed)
        return false;
    size_t count = fields->count;
    bool is_full = count * sizeof(void *) == fields->capacity_bytes;
    if (is_full && count >= LEAST_COMPACTED_FIELDS)
        compact_fields(heap);
    if (is_full && fields->count >= count / 2 &&
        !mdn_array_reserve(fields, count + 1, sizeof(void *)))
        return false;
    keep_to_pause_target(heap, fields->count);
    remembered->most_fields = mdn_min(fields->capacity_bytes / sizeof(void *),
                                      fields->count + LEAST_COMPACTED_FIELDS / 4);
    return true;
}

MDN_FAST void remember_plain_field(struct mdn_precise *heap, uintptr_t holder, uintptr_t *field)
{
    struct mdn_array *fields = &heap->remembered.fields;
    if (mdn_likely(fields->count < heap->remembered.most_fields) || make_room(heap))
        ((uintptr_t **)fields->items)[fields->count++] = field;
    else
        mdn_remember_object(heap, holder);
}

void mdn_remember_field(struct mdn_precise *heap, uintptr_t holder, uintptr_t *field)
{
    if (*mdn_header(holder) & (MDN_OBJECT_OPAQUE | MDN_OBJECT_REMEMBERED))
        mdn_remember_object(heap, holder);
    else
        remember_plain_field(heap, holder, field);
}

/* Neighbours are often stored in turn, and then share an entry. */
static bool extend(struct mdn_slice *last, struct mdn_slice slice)
{
    if (last->object != slice.object || !last->count != !slice.count ||
        slice.first - last->first > last->count)
        return false;
    last->count = (uint32_t)mdn_max(last->count, slice.first - last->first + slice.count);
    return true;
}

void mdn_remember_slice(struct mdn_precise *heap, struct mdn_slice slice)
{
    struct mdn_array *slices = &heap->remembered.slices;
    /* In a pause the last entry may be one that is about to go. */
    if ((*mdn_header(slice.object) & MDN_OBJECT_REMEMBERED) ||
        (slices->count && heap->pass == MDN_PASS_NONE &&
         extend((struct mdn_slice *)slices->items + slices->count - 1, slice)))
        return;
    if (slices->count * sizeof slice < slices->capacity_bytes ||
        (slices->count < MOST_ENTRIES && !heap->remembered.overflowed &&
         mdn_array_reserve(slices, slices->count + 1, sizeof slice)))
        ((struct mdn_slice *)slices->items)[slices->count++] = slice;
    else
        mdn_remember_object(heap, slice.object);
    keep_to_pause_target(heap, slices->count);
}

struct mdn_slice mdn_slice_around(uintptr_t holder, const void *field)
{
    const struct midden_type_info *info = mdn_object_info(holder);
    size_t offset = (uintptr_t)field - holder;
    if (offset < info->size)
        return (struct mdn_slice){holder, 0, 0};
    offset -= info->size;
    size_t index = info->element_size == MDN_WORD_BYTES ? offset / MDN_WORD_BYTES
                                                        : offset / info->element_size;
    return index < mdn_header_length(*mdn_header(holder))
               ? (struct mdn_slice){holder, (uint32_t)index, 1}
               : (struct mdn_slice){0, 0, 0};
}

/* Each item begins with an address in its object. */
static void keep_marked(struct mdn_array *list, size_t item_words)
{
    uintptr_t *items = list->items;
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        if (!(*mdn_old_state(items[i * item_words]) & MDN_CELL_MARKED))
            continue;
        for (size_t word = 0; word < item_words; word++)
            items[kept * item_words + word] = items[i * item_words + word];
        kept++;
    }
    list->count = kept;
}

void mdn_remember_only_marked(struct mdn_precise *heap)
{
    keep_marked(&heap->remembered.fields, 1);
    keep_marked(&heap->remembered.slices, sizeof(struct mdn_slice) / MDN_WORD_BYTES);
    keep_marked(&heap->remembered.objects, 1);
}

void mdn_remember_nothing(struct mdn_precise *heap)
{
    struct mdn_remembered *remembered = &heap->remembered;
    for (size_t i = 0; i < remembered->objects.count; i++)
        *mdn_header(((uintptr_t *)remembered->objects.items)[i]) &=
            ~(uint64_t)MDN_OBJECT_REMEMBERED;
    remembered->fields.count = remembered->slices.count = remembered->objects.count = 0;
}

/* The barrier. */

void mdn_barrier_aim(struct mdn_precise *heap)
{
    struct mdn_range exempt = heap->nursery.range;
    struct mdn_range watched = heap->cycle.phase == MDN_CYCLE_MARKING ? mdn_map.claimed : exempt;
    heap->public.exempt_start = exempt.start;
    heap->public.exempt_bytes = exempt.end - exempt.start;
    heap->public.watched_start = watched.start;
    heap->public.watched_bytes = watched.end - watched.start;
}

/* Whether a cycle would miss this target, if its holder were not scanned again. */
static bool would_be_hidden(const struct mdn_precise *heap, uintptr_t holder, uintptr_t target)
{
    return heap->cycle.phase == MDN_CYCLE_MARKING &&
           mdn_tag_is_old(mdn_precise_tag_of(heap, target)) &&
           (*mdn_old_state(target) & MDN_CELL_LIVE) && (*mdn_old_state(holder) & MDN_CELL_MARKED);
}

MDN_SLOW static void note_opaque_store(struct mdn_precise *heap, uintptr_t holder,
                                       const uintptr_t *field, uintptr_t word, uintptr_t before)
{
    uint64_t header = *mdn_header(holder);
    const struct midden_type_info *info = mdn_header_type(header)->info;
    if (!info->tag_mask) {
        /* It may be a number, so it cannot be shaded. */
        uintptr_t target = mdn_strip_any_tag(word);
        if (!mdn_is_young(heap, target) && !would_be_hidden(heap, holder, target))
            return;
    } else {
        uintptr_t target = mdn_type_untag(info, word);
        if (heap->cycle.phase == MDN_CYCLE_MARKING)
            mdn_cycle_shade(heap, target);
        if (!mdn_is_young(heap, target) ||
            mdn_needs_remembering(heap, mdn_type_untag(info, before)))
            return;
    }
    struct mdn_slice slice = {0, 0, 0};
    if (mdn_header_length(header) > MOST_WHOLE_ELEMENTS && mdn_type_has_slices(info))
        slice = mdn_slice_around(holder, field);
    if (slice.object)
        mdn_remember_slice(heap, slice);
    else
        mdn_remember_object(heap, holder);
}

/* A field that held a young object has been remembered already. */
MDN_FAST void store(struct mdn_precise *heap, uintptr_t holder, uintptr_t *field, uintptr_t word)
{
    uint64_t header = *mdn_header(holder);
    /* In a long array, to wait for the old value would cost more than a second entry. */
    uintptr_t before = 0;
    if (mdn_header_length(header) < LONG_ELEMENTS)
        __builtin_memcpy(&before, field, sizeof before);
    __builtin_memcpy(field, &word, sizeof word);
    if (mdn_unlikely(header & (MDN_OBJECT_OPAQUE | MDN_OBJECT_REMEMBERED))) {
        if (!(header & MDN_OBJECT_REMEMBERED))
            note_opaque_store(heap, holder, field, word, before);
    } else if (mdn_range_holds(heap->nursery.range, word)) {
        if (!mdn_needs_remembering(heap, before))
            remember_plain_field(heap, holder, field);
    } else if (heap->cycle.phase == MDN_CYCLE_MARKING) {
        mdn_cycle_shade(heap, word);
    }
}

void midden_precise_store_slow(midden_precise_heap *public, void *object, void *field, void *value)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    if (mdn_unlikely(heap->debugging))
        mdn_debug_store(heap, object, field, (uintptr_t)value, false);
    else
        store(heap, (uintptr_t)object, field, (uintptr_t)value);
}

void midden_precise_store_tagged_slow(midden_precise_heap *public, void *object, void *field,
                                      uint64_t word)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    if (mdn_unlikely(heap->debugging))
        mdn_debug_store(heap, object, field, word, true);
    else
        store(heap, (uintptr_t)object, field, word);
}

static bool needs_barrier(const struct mdn_precise *heap, uintptr_t object)
{
    return heap->generational && !mdn_is_young(heap, object) &&
           !(*mdn_header(object) & MDN_OBJECT_LEAF);
}

void midden_precise_touch(midden_precise_heap *public, void *object)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    uintptr_t address = (uintptr_t)object;
    mdn_precise_require_object(heap, object, "midden_precise_touch");
    if (heap->debugging)
        *mdn_header(address) |= MDN_OBJECT_REMEMBERED;
    else if (needs_barrier(heap, address))
        mdn_remember_object(heap, address);
}

void midden_precise_touch_elements(midden_precise_heap *public, void *object, size_t first,
                                   size_t count)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    mdn_precise_require_object(heap, object, "midden_precise_touch_elements");
    size_t length = midden_length_of(object);
    if (first > length || count > length - first)
        mdn_fatal("midden_precise_touch_elements: %zu from %zu are more than the %s at %p has, %zu",
                  count, first, mdn_object_info((uintptr_t)object)->name, object, length);
    struct mdn_slice slice = {(uintptr_t)object, (uint32_t)first, (uint32_t)count};
    if (!count)
        return;
    if (!mdn_type_has_slices(mdn_object_info(slice.object)))
        midden_precise_touch(public, object);
    else if (heap->debugging)
        mdn_debug_touch(heap, slice);
    else if (needs_barrier(heap, slice.object))
        mdn_remember_slice(heap, slice);
}
