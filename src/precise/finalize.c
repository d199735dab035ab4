/* Finalizers. One array holds them in three stretches: due, old and young. Changing stretch is a
   swap or two, so a collection needs no memory, and a minor one passes over the old. */
#include "precise/precise.h"

#include <errno.h>

MDN_UNWINDER_IS_OPTIONAL;

struct entry {
    uintptr_t object;
    midden_precise_finalizer *finalizer;
    void *data;
};

static struct entry *entry_at(const struct mdn_precise *heap, size_t position)
{
    mdn_assert(position * sizeof(struct entry) < heap->finalizers.capacity_bytes);
    return (struct entry *)heap->finalizers.items + position;
}

/* Moves an entry into the stretch before its own, which ends at *end. Returns its new position. */
static size_t move_down(struct mdn_precise *heap, size_t position, size_t *end)
{
    mdn_assert(*end <= position && position < heap->finalizers.count);
    struct entry moved = *entry_at(heap, position);
    *entry_at(heap, position) = *entry_at(heap, *end);
    *entry_at(heap, *end) = moved;
    return (*end)++;
}

bool mdn_finalize_reserve(struct mdn_precise *heap)
{
    return mdn_array_reserve(&heap->finalizers, heap->finalizers.count + 1, sizeof(struct entry));
}

static void add(struct mdn_precise *heap, struct entry entry)
{
    size_t position = heap->finalizers.count++;
    *entry_at(heap, position) = entry;
    if (!mdn_is_young(heap, entry.object))
        move_down(heap, position, &heap->old_end);
}

static void call_destructor(midden_precise_heap *heap, void *object, void *data)
{
    (void)heap, (void)data;
    mdn_header_type(*mdn_header((uintptr_t)object))->info.destroy(object);
}

void mdn_finalize_add_destructor(struct mdn_precise *heap, uintptr_t object)
{
    add(heap, (struct entry){object, call_destructor, NULL});
}

int midden_precise_add_finalizer(midden_precise_heap *public, void *object,
                                 midden_precise_finalizer *finalizer, void *data)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    mdn_precise_require_object(heap, object, "midden_precise_add_finalizer");
    if (!finalizer || !mdn_finalize_reserve(heap)) {
        errno = finalizer ? ENOMEM : EINVAL;
        return -1;
    }
    add(heap, (struct entry){(uintptr_t)object, finalizer, data});
    return 0;
}

static void visit_between(struct mdn_precise *heap, size_t first, size_t end, midden_visitor *visit)
{
    for (size_t i = first; i < end; i++)
        visit(&entry_at(heap, i)->object, heap);
}

void mdn_finalize_visit_due(struct mdn_precise *heap, midden_visitor *visit)
{
    visit_between(heap, 0, heap->due_end, visit);
}

void mdn_finalize_sort(struct mdn_precise *heap, const struct mdn_tracing *tracing)
{
    size_t count = heap->finalizers.count, first_due = heap->due_end;
    size_t *first = tracing->young_only ? &heap->old_end : &heap->due_end;
    /* All are judged before any is visited: an object may have two. */
    for (size_t i = *first; i < count; i++)
        if (!tracing->survives(heap, entry_at(heap, i)->object))
            move_down(heap, i < heap->old_end ? i : move_down(heap, i, &heap->old_end),
                      &heap->due_end);
    visit_between(heap, first_due, heap->due_end, tracing->visit);
    visit_between(heap, *first, count, tracing->visit);
    for (size_t i = heap->old_end; i < count; i++)
        if (!mdn_is_young(heap, entry_at(heap, i)->object))
            move_down(heap, i, &heap->old_end);
}

static struct entry take_due(struct mdn_precise *heap)
{
    mdn_assert(heap->due_end && heap->due_end <= heap->old_end &&
               heap->old_end <= heap->finalizers.count);
    struct entry due = *entry_at(heap, --heap->due_end);
    *entry_at(heap, heap->due_end) = *entry_at(heap, --heap->old_end);
    *entry_at(heap, heap->old_end) = *entry_at(heap, --heap->finalizers.count);
    return due;
}

size_t midden_precise_run_finalizers(midden_precise_heap *public)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    /* A finalizer that allocates leaves those that become due to the loop below it. */
    if (heap->finalizing || heap->collecting)
        return 0;
    heap->finalizing = true;
    size_t count = 0;
    for (; heap->due_end; count++) {
        struct entry due = take_due(heap);
        void *object = (void *)due.object;
        MIDDEN_HOLD(public, object);
        heap->stats.finalizers_run++;
        due.finalizer(public, object, due.data);
    }
    heap->finalizing = false;
    return count;
}

bool mdn_finalize_poll(struct mdn_precise *heap)
{
    return !(heap->options.flags & MIDDEN_PRECISE_MANUAL_FINALIZERS) &&
           midden_precise_run_finalizers(&heap->public);
}

void mdn_finalize_all(struct mdn_precise *heap)
{
    while (heap->finalizers.count) {
        heap->due_end = heap->old_end = heap->finalizers.count;
        midden_precise_run_finalizers(&heap->public);
        /* What those allocated is destroyed too. Finalizers that they added are not run, since one
           that renews itself would never end. */
        size_t kept = 0;
        for (size_t i = 0; i < heap->finalizers.count; i++)
            if (entry_at(heap, i)->finalizer == call_destructor)
                *entry_at(heap, kept++) = *entry_at(heap, i);
        heap->finalizers.count = kept;
    }
}

const char *mdn_finalize_verify(const struct mdn_precise *heap)
{
    if (heap->due_end > heap->old_end || heap->old_end > heap->finalizers.count)
        return "precise: the stretches of finalizers overlap";
    for (size_t i = 0; i < heap->finalizers.count; i++) {
        unsigned tag = mdn_precise_tag_of(heap, entry_at(heap, i)->object);
        if (tag == MDN_TAG_NONE || tag == MDN_TAG_CONDEMNED)
            return "precise: a finalizer's object is gone";
        if (i >= heap->due_end && (tag == MDN_TAG_NURSERY) != (i >= heap->old_end))
            return "precise: a finalizer is in the wrong stretch";
    }
    return NULL;
}
