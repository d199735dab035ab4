/* The invariants of precise.h, which builds with assertions check after each full collection. */
#include "precise/old.h"

struct check {
    const struct mdn_precise *heap;
    bool is_remembered;                 /* the object whose fields these are */
    struct mdn_array remembered_fields; /* sorted */
    const char *broken;
};

static bool is_listed(const struct mdn_array *sorted, uintptr_t address)
{
    size_t position = mdn_array_search(sorted, sizeof address, address);
    return position < sorted->count && ((const uintptr_t *)sorted->items)[position] == address;
}

/* A trace function is the program's, so it is not called for a check. */
static bool is_traced(uintptr_t object)
{
    return mdn_object_info(object)->trace || mdn_object_info(object)->trace_elements;
}

static void verify_field(void *field, void *data)
{
    struct check *check = data;
    uintptr_t target = *(const uintptr_t *)field;
    unsigned tag = mdn_precise_tag_of(check->heap, target);
    if (tag == MDN_TAG_CONDEMNED ||
        (mdn_tag_is_old(tag) && !(*mdn_old_state(target) & MDN_CELL_LIVE)))
        check->broken = "precise: an old object points to one that has moved or been freed";
    if (mdn_needs_remembering(check->heap, target) && !check->is_remembered &&
        !is_listed(&check->remembered_fields, (uintptr_t)field))
        check->broken = "precise: an old field points into the nursery, and is not remembered";
}

/* Slices are not searched, so an object that may be in one counts as remembered. */
static void verify_old_object(uintptr_t object, void *data)
{
    struct check *check = data;
    uint64_t header = *mdn_header(object);
    check->is_remembered =
        (header & MDN_OBJECT_REMEMBERED) ||
        (check->heap->remembered.slices.count && mdn_type_has_slices(mdn_object_info(object)));
    if ((header & (MDN_OBJECT_IN_PLACE | MDN_OBJECT_KEPT | MDN_OBJECT_LEAF)) !=
            MDN_OBJECT_IN_PLACE ||
        mdn_padding_bytes(header, (uintptr_t)mdn_header(object)))
        check->broken = "precise: an old object's header is wrong";
    else if (!is_traced(object))
        mdn_precise_each_pointer(object, verify_field, check);
}

static const char *verify_old_space(struct mdn_precise *heap)
{
    struct check check = {.heap = heap};
    const uintptr_t *fields = heap->remembered.fields.items;
    bool has_room = true;
    for (size_t i = 0; has_room && i < heap->remembered.fields.count; i++)
        has_room = mdn_array_push(&check.remembered_fields, &fields[i], sizeof *fields);
    mdn_array_sort(&check.remembered_fields, sizeof *fields);
    if (has_room)
        mdn_old_each(&heap->old, MDN_OLD_OBJECTS, MDN_CELL_LIVE, verify_old_object, &check);
    mdn_array_destroy(&check.remembered_fields);
    return check.broken;
}

static void verify_marked_field(void *field, void *data)
{
    struct check *check = data;
    if (!mdn_major_tracing.survives(check->heap, *(uintptr_t *)field) &&
        !mdn_is_young(check->heap, *(uintptr_t *)field))
        check->broken = "precise: a marked object points to one that is about to be freed";
}

static void verify_marked_object(uintptr_t object, void *check)
{
    if (!is_traced(object))
        mdn_precise_each_pointer(object, verify_marked_field, check);
}

const char *mdn_precise_verify_marks(struct mdn_precise *heap)
{
    struct check check = {.heap = heap};
    mdn_old_each(&heap->old, MDN_OLD_OBJECTS, MDN_CELL_MARKED, verify_marked_object, &check);
    return mdn_mark_is_empty(heap->marker) && !heap->cycle.shaded_count
               ? check.broken
               : "precise: marking has ended with work undone";
}

static const char *verify_pins(const struct mdn_precise *heap, const struct mdn_table *pins)
{
    for (const struct mdn_pin *pin = NULL; (pin = mdn_table_next(pins, pin));) {
        unsigned tag = mdn_precise_tag_of(heap, pin->object);
        if (tag == MDN_TAG_NONE || tag == MDN_TAG_CONDEMNED ||
            (*mdn_header(pin->object) & (MDN_OBJECT_IN_PLACE | MDN_OBJECT_KEPT)) !=
                MDN_OBJECT_IN_PLACE)
            return "precise: a pinned object has moved";
        if (!pin->count && !(*mdn_header(pin->object) & MDN_OBJECT_TENURED))
            return "precise: a pin has no count";
        if ((tag == MDN_TAG_NURSERY) != (pins == &heap->roots.young_pins))
            return "precise: a pin is in the wrong table";
    }
    return mdn_table_verify(pins);
}

const char *mdn_precise_verify(struct mdn_precise *heap)
{
    size_t spare_count = 0;
    for (const struct mdn_span *chunk = heap->semispace.spares.first; chunk; chunk = chunk->next)
        spare_count++;
    if (spare_count != heap->semispace.spare_count)
        return "precise: spare chunks are miscounted";
    if (heap->weak.undecided || heap->weak.awaited.count || heap->weak.postponed.count ||
        heap->weak.holders.count || heap->nursery.queue_end != heap->nursery.queue)
        return "precise: a collection left work undone";
    const char *broken = verify_pins(heap, &heap->roots.pins);
    broken = broken ? broken : verify_pins(heap, &heap->roots.young_pins);
    broken = broken ? broken : mdn_table_verify(&heap->hashes);
    broken = broken ? broken : mdn_finalize_verify(heap);
    return broken ? broken : verify_old_space(heap);
}
