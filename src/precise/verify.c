/* The invariants of precise.h, which builds with assertions check after each full collection. */
#include "precise/precise.h"

struct check {
    const struct mdn_precise *heap;
    bool is_remembered;                 /* the object whose fields these are */
    struct mdn_array remembered_fields; /* sorted */
    const char *broken;
};

/* mdn_old_each passes no data. */
static MDN_THREAD_LOCAL struct check *current;

static bool is_listed(const struct mdn_array *sorted, uintptr_t address)
{
    size_t position = mdn_array_search(sorted, sizeof address, address);
    return position < sorted->count && ((const uintptr_t *)sorted->items)[position] == address;
}

static void verify_field(void *field, void *data)
{
    struct check *check = data;
    uintptr_t target = *(const uintptr_t *)field;
    unsigned tag = mdn_precise_tag_of(check->heap, target);
    if (tag == MDN_TAG_CONDEMNED ||
        (mdn_tag_is_old(tag) && !(*mdn_old_state(target) & MDN_CELL_LIVE)))
        check->broken = "precise: an old object points to one that has moved or been freed";
    if (tag == MDN_TAG_NURSERY && !check->is_remembered &&
        !is_listed(&check->remembered_fields, (uintptr_t)field))
        check->broken = "precise: an old field points into the nursery, and is not remembered";
}

/* A trace function is the program's, so it is not called for a check. */
static void verify_old_object(struct mdn_precise *heap, uintptr_t object)
{
    (void)heap;
    uint64_t header = *mdn_header(object);
    current->is_remembered = header & MDN_OBJECT_REMEMBERED;
    if ((header & (MDN_OBJECT_IN_PLACE | MDN_OBJECT_KEPT | MDN_OBJECT_LEAF)) != MDN_OBJECT_IN_PLACE)
        current->broken = "precise: an old object's header is wrong";
    else if (!(header & MDN_OBJECT_OPAQUE))
        mdn_each_field(object, header, verify_field, current);
}

static const char *verify_old_space(struct mdn_precise *heap)
{
    struct check check = {.heap = heap};
    const uintptr_t *fields = heap->remembered.fields.items;
    bool has_room = true;
    for (size_t i = 0; has_room && i < heap->remembered.fields.count; i++)
        has_room = mdn_array_push(&check.remembered_fields, &fields[i], sizeof *fields);
    mdn_array_sort(&check.remembered_fields, sizeof *fields);
    current = &check;
    if (has_room)
        mdn_old_each(heap, MDN_CELL_LIVE, verify_old_object);
    current = NULL;
    mdn_array_destroy(&check.remembered_fields);
    return check.broken;
}

static const char *verify_pins(const struct mdn_precise *heap)
{
    size_t young_count = 0;
    for (const struct mdn_pin *pin = NULL; (pin = mdn_table_next(&heap->pins, pin));) {
        unsigned tag = mdn_precise_tag_of(heap, pin->object);
        if (!pin->count || tag == MDN_TAG_NONE || tag == MDN_TAG_CONDEMNED ||
            (*mdn_header(pin->object) & (MDN_OBJECT_IN_PLACE | MDN_OBJECT_KEPT)) !=
                MDN_OBJECT_IN_PLACE)
            return "precise: a pinned object has moved";
        young_count += tag == MDN_TAG_NURSERY;
    }
    return young_count == heap->young_pin_count ? mdn_table_verify(&heap->pins)
                                                : "precise: young pins are miscounted";
}

const char *mdn_precise_verify(struct mdn_precise *heap)
{
    size_t spare_count = 0;
    for (const struct mdn_span *chunk = heap->semispace.spares.first; chunk; chunk = chunk->next)
        spare_count++;
    if (spare_count != heap->semispace.spare_count)
        return "precise: spare chunks are miscounted";
    if (heap->undecided || heap->awaited.count || heap->nursery.queue_end != heap->nursery.queue)
        return "precise: a collection left work undone";
    const char *broken = verify_pins(heap);
    broken = broken ? broken : mdn_table_verify(&heap->hashes);
    broken = broken ? broken : mdn_finalize_verify(heap);
    return broken ? broken : verify_old_space(heap);
}
