/* Tenuring pinned objects where they lie, in the nursery.

   Every old field that points to a pinned young object is remembered again by each minor
   collection. If a runtime pins its `nil` and all its objects point there, that is quadratic. So
   when many fields are left remembered, the pinned young objects are tenured, and pointers to them
   are no longer remembered at all.

   Such an object cannot move as soon as it is unpinned. Its pin stays, with a count of 0, until a
   pass over the old space has found those pointers again. That costs less than a full collection,
   and is made at most once for each. */
#include "precise/old.h"

enum { MOST_LEFT_REMEMBERED = 4096 };

void mdn_tenure_if_worthwhile(struct mdn_precise *heap)
{
    const struct mdn_remembered *remembered = &heap->remembered;
    if (remembered->fields.count + remembered->slices.count + remembered->objects.count <=
        MOST_LEFT_REMEMBERED)
        return;
    for (struct mdn_pin *pin = NULL; (pin = mdn_table_next(&heap->roots.young_pins, pin));) {
        heap->tenure.count += !(*mdn_header(pin->object) & MDN_OBJECT_TENURED);
        *mdn_header(pin->object) |= MDN_OBJECT_TENURED;
    }
}

struct search {
    struct mdn_precise *heap;
    bool points_to_young;
};

static void look_at_field(void *field, void *context)
{
    struct search *search = context;
    search->points_to_young |= mdn_needs_remembering(search->heap, *(uintptr_t *)field);
}

static void remember_if_needed(uintptr_t object, void *heap)
{
    struct search search = {heap, false};
    mdn_precise_each_pointer(object, look_at_field, &search);
    if (search.points_to_young)
        mdn_remember_object(heap, object);
}

void mdn_tenure_release(struct mdn_precise *heap)
{
    mdn_assert(heap->cycle.phase == MDN_CYCLE_IDLE && heap->pass != MDN_PASS_NONE);
    struct mdn_table *pins = &heap->roots.young_pins;
    size_t before = heap->tenure.count;
    for (struct mdn_pin *pin = NULL; (pin = mdn_table_next(pins, pin));) {
        if (!pin->count) {
            *mdn_header(pin->object) &= ~(uint64_t)MDN_OBJECT_TENURED;
            mdn_table_remove(pins, pin);
            heap->tenure.count--;
        }
    }
    if (heap->tenure.count < before)
        mdn_old_each(&heap->old, MDN_OLD_OBJECTS, MDN_CELL_LIVE, remember_if_needed, heap);
    heap->tenure.has_unpinned = false;
    heap->tenure.next_release = heap->stats.full_collections + 1;
}
