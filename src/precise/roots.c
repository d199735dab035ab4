/* Handles, root ranges and pins. Adding or removing any of them takes constant time. */
#include "precise/precise.h"

#include <errno.h>

#include "os/print.h"

/* Ranges with one start are linked in order of arrival, by their positions plus one. */
struct root_range {
    struct mdn_range range;
    size_t earlier, later;
};

struct last_range {
    uintptr_t start;
    size_t link;
};

struct other_thread {
    uintptr_t thread, last_handle;
};

_Static_assert(sizeof(struct last_range) == sizeof(struct mdn_pin) &&
                   sizeof(struct other_thread) == sizeof(struct mdn_pin),
               "heap.c gives all its tables entries of two words");

void midden_precise_switch_thread(midden_precise_heap *public)
{
    struct mdn_table *others = &mdn_precise_of(public)->roots.other_threads;
    uintptr_t previous = public->thread;
    public->thread = mdn_cpu_thread_pointer();
    if (!previous)
        return;
    uintptr_t previous_handle = public->last_handle;
    struct other_thread *own = mdn_table_find(others, public->thread);
    public->last_handle = own ? own->last_handle : 0;
    if (own)
        mdn_table_remove(others, own);
    if (!previous_handle)
        return;
    struct other_thread *other = mdn_table_add(others, previous);
    if (!other)
        mdn_fatal("midden_precise_hold: no memory to set another thread's holds aside");
    other->last_handle = previous_handle;
}

static size_t visit_handles(struct mdn_precise *heap, uintptr_t last, midden_visitor *visit)
{
    /* A handle that is used twice makes a loop, which comes back to the last landmark. */
    const midden_handle *landmark = NULL, *handle = (const midden_handle *)last;
    size_t count = 0;
    for (; handle; handle = (const midden_handle *)handle->outer, count++) {
        if (handle == landmark)
            mdn_fatal("midden_precise_hold: the handle at %p was used again with its scope open",
                      (const void *)handle);
        if (!(count & (count - 1)))
            landmark = handle;
        visit(handle->variable, heap);
    }
    return count;
}

struct counting {
    struct mdn_precise *heap;
    midden_visitor *visit;
    size_t count;
};

static void count_and_visit(void *root, void *context)
{
    struct counting *counting = context;
    counting->count++;
    counting->visit(root, counting->heap);
}

void mdn_precise_visit_roots(struct mdn_precise *heap, midden_visitor *visit)
{
    struct mdn_roots *roots = &heap->roots;
    struct counting all = {heap, visit, visit_handles(heap, heap->public.last_handle, visit)};
    for (const struct other_thread *other = NULL;
         (other = mdn_table_next(&roots->other_threads, other));)
        all.count += visit_handles(heap, other->last_handle, visit);
    const struct root_range *ranges = roots->ranges.items;
    for (size_t i = 0; i < roots->ranges.count; i++) {
        struct mdn_range range = ranges[i].range;
        for (uintptr_t root = range.start; root < range.end; root += MDN_WORD_BYTES)
            visit((void *)root, heap);
        all.count += (range.end - range.start) / MDN_WORD_BYTES;
    }
    if (heap->options.trace_roots)
        heap->options.trace_roots(heap->options.data, count_and_visit, &all);
    roots->count = all.count;
}

static struct root_range *range_at(const struct mdn_roots *roots, size_t link)
{
    return (struct root_range *)roots->ranges.items + link - 1;
}

int midden_precise_add_roots(midden_precise_heap *public, void *first, size_t count)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    struct mdn_roots *roots = &heap->roots;
    uintptr_t start = (uintptr_t)first;
    if ((count && !first) || start % MDN_WORD_BYTES ||
        count > (UINTPTR_MAX - start) / MDN_WORD_BYTES ||
        mdn_precise_tag_of(heap, start) != MDN_TAG_NONE) {
        errno = EINVAL;
        return -1;
    }
    if (!first)
        return 0;
    bool is_new;
    struct last_range *last;
    if (!mdn_array_reserve(&roots->ranges, roots->ranges.count + 1, sizeof(struct root_range)) ||
        !(last = mdn_table_find_or_add(&roots->last_ranges, start, &is_new))) {
        errno = ENOMEM;
        return -1;
    }
    size_t link = ++roots->ranges.count, earlier = is_new ? 0 : last->link;
    *range_at(roots, link) =
        (struct root_range){{start, start + count * MDN_WORD_BYTES}, earlier, 0};
    if (earlier)
        range_at(roots, earlier)->later = link;
    last->link = link;
    return 0;
}

/* Fills a gap with the range from the array's end. */
static void close_gap(struct mdn_roots *roots, size_t link)
{
    struct root_range moved = *range_at(roots, roots->ranges.count--);
    if (link > roots->ranges.count)
        return;
    *range_at(roots, link) = moved;
    if (moved.earlier)
        range_at(roots, moved.earlier)->later = link;
    if (moved.later)
        range_at(roots, moved.later)->earlier = link;
    else
        ((struct last_range *)mdn_table_find(&roots->last_ranges, moved.range.start))->link = link;
}

void midden_precise_remove_roots(midden_precise_heap *public, void *first)
{
    struct mdn_roots *roots = &mdn_precise_of(public)->roots;
    struct last_range *last = mdn_table_find(&roots->last_ranges, (uintptr_t)first);
    if (!last)
        return;
    size_t link = last->link;
    last->link = range_at(roots, link)->earlier;
    if (last->link)
        range_at(roots, last->link)->later = 0;
    else
        mdn_table_remove(&roots->last_ranges, last);
    close_gap(roots, link);
    mdn_table_shrink(&roots->last_ranges);
}

/* Young pins have a table of their own, so that a minor collection reads no others. */
static struct mdn_table *pins_for(struct mdn_precise *heap, const void *object)
{
    return mdn_is_young(heap, (uintptr_t)object) ? &heap->roots.young_pins : &heap->roots.pins;
}

void mdn_precise_visit_pins(struct mdn_precise *heap, midden_visitor *visit)
{
    for (struct mdn_pin *pin = NULL; (pin = mdn_table_next(&heap->roots.pins, pin));)
        visit(&pin->object, heap);
    for (struct mdn_pin *pin = NULL; (pin = mdn_table_next(&heap->roots.young_pins, pin));)
        visit(&pin->object, heap);
}

int midden_precise_pin(midden_precise_heap *public, void *object)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    mdn_precise_require_object(heap, object, "midden_precise_pin");
    bool is_new;
    struct mdn_pin *pin = mdn_table_find_or_add(pins_for(heap, object), (uintptr_t)object, &is_new);
    if (!pin) {
        errno = ENOMEM;
        return -1;
    }
    pin->count = is_new ? 1 : pin->count + 1;
    return 0;
}

void midden_precise_unpin(midden_precise_heap *public, void *object)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    struct mdn_table *pins = pins_for(heap, object);
    struct mdn_pin *pin = mdn_table_find(pins, (uintptr_t)object);
    if (!pin || !pin->count)
        mdn_fatal("midden_precise_unpin: %p is not pinned", object);
    if (--pin->count)
        return;
    if (*mdn_header(pin->object) & MDN_OBJECT_TENURED) {
        heap->tenure.has_unpinned = true;
        return;
    }
    mdn_table_remove(pins, pin);
    mdn_table_shrink(pins);
}
