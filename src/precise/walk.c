/* Showing the program its objects. */
#include <errno.h>

#include "precise/census.h"
#include "precise/old.h"

void mdn_precise_each_object(struct mdn_precise *heap, mdn_object_visitor *visit, void *data)
{
    for (enum mdn_old_part part = 0; part < MDN_OLD_PARTS; part++)
        mdn_old_each(&heap->old, part, MDN_CELL_LIVE, visit, data);
    if (heap->generational)
        mdn_nursery_each_kept(heap, visit, data);
    else
        mdn_semispace_each(heap, visit, data);
}

struct walk {
    midden_object_visitor *visit;
    void *data;
};

static void show(uintptr_t object, void *data)
{
    const struct walk *walk = data;
    walk->visit((void *)object, walk->data);
}

static bool walk(struct mdn_precise *heap, midden_object_visitor *visit, void *data)
{
    if (!mdn_precise_collect(heap, MDN_COLLECT_FULL, 0))
        return false;
    heap->pass = MDN_PASS_FULL;
    mdn_precise_each_object(heap, show, &(struct walk){visit, data});
    heap->pass = MDN_PASS_NONE;
    return true;
}

int midden_precise_walk(midden_precise_heap *public, midden_object_visitor *visit, void *data)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    mdn_precise_require_no_pause(heap, "midden_precise_walk");
    if (!walk(heap, visit, data)) {
        errno = ENOMEM;
        return -1;
    }
    mdn_precise_after_pause(heap);
    return 0;
}

int midden_precise_census(midden_precise_heap *heap, midden_census_visitor *visit, void *data)
{
    struct mdn_census census = {0};
    return midden_precise_walk(heap, mdn_census_add, &census)
               ? -1
               : mdn_census_report(&census, visit, data);
}
