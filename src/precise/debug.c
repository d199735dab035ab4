/* The checks of the debug setting, which makes any heap a copying one that collects at every
   allocation. stale.c has the other half.

   The heap keeps the address of each object, and a fingerprint of each reference that it knows of:
   those that the last collection left, and those stored through the barrier since. Any other
   reference is a missed barrier, whatever the ages of the two objects would have been. */
#include <string.h>

#include "os/print.h"
#include "precise/old.h"

/* A field, or what stands for it: see each_field_with_place. */
struct holder {
    struct mdn_precise *heap;
    uintptr_t object, place;
};

static bool checks_barriers(const struct mdn_precise *heap)
{
    return heap->options.mode == MIDDEN_PRECISE_GENERATIONAL;
}

/* During a collection the object may have moved. */
static const char *type_name(uintptr_t object)
{
    uint64_t header = *mdn_header(object);
    return mdn_object_info(header & MDN_OBJECT_IN_PLACE ? object : header)->name;
}

static void learn(struct mdn_precise *heap, uintptr_t key)
{
    bool is_new;
    if (!mdn_table_find_or_add(&heap->debug.known, key, &is_new))
        mdn_fatal("MIDDEN_PRECISE_DEBUG: out of memory");
}

bool mdn_debug_is_object(const struct mdn_precise *heap, uintptr_t address)
{
    return address % MDN_WORD_BYTES == 0 && mdn_table_find(&heap->debug.known, address);
}

/* Never aligned, so no object's address. */
static uintptr_t fingerprint(uintptr_t place, uintptr_t target)
{
    return (place * UINT64_C(0x9e3779b97f4a7c15) + target) | MDN_WORD_BYTES / 2;
}

static uintptr_t place_of(struct mdn_slice slice)
{
    return slice.object + (slice.count ? slice.first + (size_t)1 : 0) * MDN_WORD_BYTES;
}

static void visit_slice(struct mdn_precise *heap, struct mdn_slice slice, midden_visitor *visit)
{
    bool is_opaque = *mdn_header(slice.object) & MDN_OBJECT_OPAQUE;
    for (size_t i = 0; i < mdn_max(slice.count, 1); i++) {
        struct mdn_slice one = {slice.object, (uint32_t)(slice.first + i), slice.count != 0};
        mdn_each_slice_reference(one, visit,
                                 &(struct holder){heap, one.object, is_opaque ? place_of(one) : 0});
    }
}

/* An opaque object may show a field anywhere, so what counts is as much as the barrier would
   remember: the element, or else the object. */
static void each_field_with_place(struct mdn_precise *heap, uintptr_t object, midden_visitor *visit)
{
    uint64_t header = *mdn_header(object);
    if ((header & MDN_OBJECT_OPAQUE) && mdn_header_length(header) &&
        mdn_type_has_slices(mdn_object_info(object))) {
        visit_slice(heap, (struct mdn_slice){object, 0, 0}, visit);
        visit_slice(heap, mdn_all_elements(object), visit);
    } else {
        mdn_precise_each_pointer(
            object, visit, &(struct holder){heap, object, header & MDN_OBJECT_OPAQUE ? object : 0});
    }
}

static uintptr_t fingerprint_of_field(const struct holder *holder, const uintptr_t *field)
{
    return fingerprint(holder->place ? holder->place : (uintptr_t)field, *field);
}

static void learn_field(void *field, void *context)
{
    const struct holder *holder = context;
    if (mdn_precise_tag_of(holder->heap, *(uintptr_t *)field) != MDN_TAG_NONE)
        learn(holder->heap, fingerprint_of_field(holder, field));
}

static void learn_fields(struct mdn_precise *heap, uintptr_t object)
{
    if (checks_barriers(heap))
        each_field_with_place(heap, object, learn_field);
}

/* The barriers. */

static bool lies_in(uintptr_t object, uintptr_t field)
{
    uint64_t header = *mdn_header(object);
    return field - object <
           mdn_type_bytes(mdn_header_type(header), mdn_header_length(header)) - MDN_WORD_BYTES;
}

/* Only a trace function may have its references outside the object, and then not in another. */
static void check_place(const struct mdn_precise *heap, uintptr_t object, uintptr_t field,
                        bool gets_object)
{
    const struct midden_type_info *info = mdn_object_info(object);
    bool is_traced = info->trace || info->trace_elements || mdn_is_ephemeron(*mdn_header(object));
    if (!lies_in(object, field) &&
        (!is_traced ||
         mdn_precise_tag_of(heap, mdn_align_down(field, MDN_WORD_BYTES)) != MDN_TAG_NONE))
        mdn_fatal("midden_precise_store: wrong object: the field at %p is not in the %s at %p",
                  (void *)field, info->name, (void *)object);
    if (gets_object && !is_traced && mdn_field_kind_at(info, field - object) == MDN_FIELD_UNLISTED)
        mdn_fatal("midden_precise_store: offset %zu of the %s at %p is not a reference field",
                  field - object, info->name, (void *)object);
}

void mdn_debug_store(struct mdn_precise *heap, void *pointer, void *field, uintptr_t word,
                     bool has_any_tag)
{
    uintptr_t object = (uintptr_t)pointer;
    mdn_precise_require_object(heap, pointer, "midden_precise_store");
    const struct midden_type_info *info = mdn_object_info(object);
    /* In a traced object, a word with a tag may as well be a number. */
    uintptr_t target = mdn_type_untag(info, word);
    bool gets_object = mdn_precise_tag_of(heap, target) != MDN_TAG_NONE;
    check_place(heap, object, (uintptr_t)field, gets_object);
    /* With tags in the low bits alone, it could be an integer. */
    if (!has_any_tag && !target && info->tag_mask >> MDN_ADDRESS_BITS &&
        mdn_debug_is_object(heap, word))
        mdn_fatal("midden_precise_store: the %s %p has no tag, so the %s at %p would take it for a "
                  "number",
                  type_name(word), (void *)word, info->name, pointer);
    if (gets_object && !info->trace && !info->trace_elements)
        mdn_precise_require_object(heap, (void *)target, "midden_precise_store");
    memcpy(field, &word, sizeof word);

    if (!has_any_tag && !mdn_range_holds(mdn_map.claimed, word))
        return;
    uintptr_t place = (uintptr_t)field;
    if (*mdn_header(object) & MDN_OBJECT_OPAQUE) {
        struct mdn_slice slice = {object, 0, 0};
        if (mdn_type_has_slices(info) && !(slice = mdn_slice_around(object, field)).object)
            *mdn_header(object) |= MDN_OBJECT_REMEMBERED;
        place = place_of(slice);
    }
    learn(heap, fingerprint(place, mdn_strip_any_tag(word)));
}

/* The program may store before or after it touches, so the slice is read later. */
void mdn_debug_touch(struct mdn_precise *heap, struct mdn_slice slice)
{
    if (!mdn_array_push(&heap->remembered.slices, &slice, sizeof slice))
        *mdn_header(slice.object) |= MDN_OBJECT_REMEMBERED;
}

/* A finalizer's object may have been the newest since the last collection. */
void mdn_debug_note_new(struct mdn_precise *heap, uintptr_t object)
{
    if (heap->debug.newest)
        learn_fields(heap, heap->debug.newest);
    heap->debug.newest = object;
    learn(heap, object);
}

/* Collections. */

/* What is wrong with a word as a reference, or NULL. */
static const char *fault_of(const struct mdn_precise *heap, uintptr_t word, const char **what)
{
    if (mdn_precise_tag_of(heap, word) == MDN_TAG_NONE || mdn_debug_is_object(heap, word))
        return NULL;
    const struct mdn_chunk_span *block = mdn_span_chunk(mdn_page_span(mdn_page_at(word)));
    bool is_stale = block->status == MDN_CHUNK_QUARANTINED || block->is_protected;
    *what = is_stale ? "stale pointer" : "pointer into an object";
    return is_stale ? "forgotten root" : "interior pointer";
}

static void check_field(void *place, void *context)
{
    const struct holder *holder = context;
    struct mdn_precise *heap = holder->heap;
    uintptr_t *field = place, object = holder->object;
    const char *what, *fault = fault_of(heap, *field, &what);
    if (!fault) {
        if (mdn_precise_tag_of(heap, *field) == MDN_TAG_NONE || !checks_barriers(heap) ||
            object == heap->debug.newest || (*mdn_header(object) & MDN_OBJECT_REMEMBERED) ||
            mdn_table_find(&heap->debug.known, fingerprint_of_field(holder, field)))
            return;
        fault = "missed write barrier";
        what = type_name(*field);
    }
    if (lies_in(object, (uintptr_t)field))
        mdn_fatal("%s: offset %zu of the %s at %p holds the %s %p", fault,
                  (uintptr_t)field - object, type_name(object), (void *)object, what,
                  (void *)*field);
    if (holder->place > object)
        mdn_fatal("%s: element %zu of the %s at %p holds the %s %p", fault,
                  (holder->place - object) / MDN_WORD_BYTES - 1, type_name(object), (void *)object,
                  what, (void *)*field);
    mdn_fatal("%s: the %s at %p holds the %s %p", fault, type_name(object), (void *)object, what,
              (void *)*field);
}

void mdn_debug_check_object(struct mdn_precise *heap, uintptr_t object)
{
    each_field_with_place(heap, object, check_field);
}

static void check_root(void *root, void *heap)
{
    const char *what, *fault = fault_of(heap, *(uintptr_t *)root, &what);
    if (fault)
        mdn_fatal("%s: the root at %p was given the %s %p", fault, root, what, *(void **)root);
}

void mdn_debug_begin_collection(struct mdn_precise *heap)
{
    struct mdn_array *touched = &heap->remembered.slices;
    for (; touched->count; touched->count--)
        visit_slice(heap, ((struct mdn_slice *)touched->items)[touched->count - 1], learn_field);
    mdn_precise_visit_roots(heap, check_root);
}

static void learn_object(uintptr_t object, void *context)
{
    struct mdn_precise *heap = context;
    *mdn_header(object) &= ~(uint64_t)MDN_OBJECT_REMEMBERED;
    if (mdn_tag_is_old(mdn_precise_tag_of(heap, object)))
        heap->debug.large_bytes += mdn_header_bytes(*mdn_header(object));
    learn(heap, object);
    learn_fields(heap, object);
}

void mdn_debug_end_collection(struct mdn_precise *heap)
{
    struct mdn_table *known = &heap->debug.known;
    /* Emptied where it lies: fresh pages at every allocation would cost more than all the rest. */
    if (known->count)
        memset(known->slots.items, 0, known->slots.count * known->entry_bytes);
    known->count = heap->debug.newest = heap->debug.large_bytes = 0;
    mdn_precise_each_object(heap, learn_object, heap);
    mdn_table_shrink(known);
}
