/* Finalizers. One array holds them in four stretches: those that are due, those whose objects a
   cycle has marked, the other old ones, and the young. Changing stretch is a few swaps, so a
   collection needs no memory, and passes over the stretches that it need not judge.

   Nothing leads from an object to its entries. So cancelling only notes the object and the time,
   and its earlier entries are dropped when they are next met. */
#include "precise/old.h"

#include <errno.h>

MDN_UNWINDER_IS_OPTIONAL;

/* So many dead young objects are worth a second minor collection, to spare them a copy. */
enum { LEAST_DYING = 16, ROOTS_PER_DYING = 16 };

struct entry {
    uintptr_t object;
    midden_precise_finalizer *finalizer;
    void *data;
    uint64_t serial;
};

struct cancellation {
    uintptr_t object;
    uint64_t serial;
};

static struct entry *entry_at(const struct mdn_finalizers *all, size_t position)
{
    mdn_assert(position * sizeof(struct entry) < all->entries.capacity_bytes);
    return (struct entry *)all->entries.items + position;
}

/* Moves an entry into the stretch before its own, which ends at *end. Returns its new position. */
static size_t move_down(struct mdn_finalizers *all, size_t position, size_t *end)
{
    mdn_assert(*end <= position && position < all->entries.count);
    if (position != *end) {
        struct entry moved = *entry_at(all, position);
        *entry_at(all, position) = *entry_at(all, *end);
        *entry_at(all, *end) = moved;
    }
    return (*end)++;
}

/* Fills its place from the end of its stretch, and that place from the end of the next. */
static void remove_at(struct mdn_finalizers *all, size_t position)
{
    size_t *ends[] = {&all->due_end, &all->marked_end, &all->old_end, &all->entries.count};
    for (size_t i = 0; i < MDN_COUNT(ends); i++) {
        if (position < *ends[i] && position != --*ends[i]) {
            *entry_at(all, position) = *entry_at(all, *ends[i]);
            position = *ends[i];
        }
    }
}

bool mdn_finalize_reserve(struct mdn_precise *heap)
{
    struct mdn_array *entries = &heap->finalizers.entries;
    return (entries->count + 1) * sizeof(struct entry) <= entries->capacity_bytes ||
           mdn_array_reserve(entries, entries->count + 1, sizeof(struct entry));
}

static void add(struct mdn_precise *heap, uintptr_t object, midden_precise_finalizer *finalizer,
                void *data)
{
    struct mdn_finalizers *all = &heap->finalizers;
    size_t position = all->entries.count++;
    *entry_at(all, position) = (struct entry){object, finalizer, data, all->serial++};
    if (!mdn_is_young(heap, object))
        move_down(all, position, &all->old_end);
    mdn_pace_note_owner(heap);
}

static void call_destructor(midden_precise_heap *heap, void *object, void *data)
{
    (void)heap, (void)data;
    mdn_object_info((uintptr_t)object)->destroy(object);
}

void mdn_finalize_add_destructor(struct mdn_precise *heap, uintptr_t object)
{
    add(heap, object, call_destructor, NULL);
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
    add(heap, (uintptr_t)object, finalizer, data);
    return 0;
}

/* Cancelling. A note may outlast its object's stay at an address, but whatever is born there later
   has later serials. Notes are cleared before any old object is freed or moved. */

static bool is_cancelled(const struct mdn_finalizers *all, const struct entry *entry)
{
    const struct cancellation *note =
        all->cancelled.count ? mdn_table_find(&all->cancelled, entry->object) : NULL;
    return note && entry->serial < note->serial;
}

/* From the end, since a removal changes only later places. */
static void drop_between(struct mdn_finalizers *all, size_t first, size_t end)
{
    while (end-- > first)
        if (is_cancelled(all, entry_at(all, end)))
            remove_at(all, end);
}

static void drop_all_cancelled(struct mdn_finalizers *all)
{
    drop_between(all, 0, all->entries.count);
    mdn_array_destroy(&all->cancelled.slots);
    all->cancelled = (struct mdn_table){.entry_bytes = sizeof(struct cancellation)};
}

void mdn_finalize_drop_cancelled(struct mdn_precise *heap)
{
    struct mdn_finalizers *all = &heap->finalizers;
    if (!all->cancelled.count)
        return;
    if (heap->pass != MDN_PASS_MINOR) {
        drop_all_cancelled(all);
        return;
    }
    drop_between(all, all->old_end, all->entries.count);
    drop_between(all, 0, all->due_may_be_young ? all->due_end : 0);
}

void midden_precise_cancel_finalizers(midden_precise_heap *public, void *object)
{
    enum { LEAST_ENTRIES = 4096 };
    struct mdn_precise *heap = mdn_precise_of(public);
    struct mdn_finalizers *all = &heap->finalizers;
    mdn_precise_require_object(heap, object, "midden_precise_cancel_finalizers");
    bool is_new;
    struct cancellation *note = mdn_table_find_or_add(&all->cancelled, (uintptr_t)object, &is_new);
    if (note)
        note->serial = all->serial;
    for (size_t i = note ? 0 : all->entries.count; i-- > 0;)
        if (entry_at(all, i)->object == (uintptr_t)object)
            remove_at(all, i);
    /* A program that adds and cancels for ever may never collect. */
    if (++all->cancellations > mdn_max(all->entries.count / 2, LEAST_ENTRIES)) {
        drop_all_cancelled(all);
        all->cancellations = 0;
    }
}

/* Collecting. */

static void visit_between(struct mdn_precise *heap, size_t first, size_t end, midden_visitor *visit)
{
    for (size_t i = first; i < end; i++)
        visit(&entry_at(&heap->finalizers, i)->object, heap);
}

void mdn_finalize_visit_due(struct mdn_precise *heap, midden_visitor *visit)
{
    if (heap->pass != MDN_PASS_MINOR || heap->finalizers.due_may_be_young)
        visit_between(heap, 0, heap->finalizers.due_end, visit);
}

void mdn_finalize_visit_all(struct mdn_precise *heap, midden_visitor *visit)
{
    visit_between(heap, 0, heap->finalizers.entries.count, visit);
}

bool mdn_finalize_is_prompt(const struct mdn_precise *heap)
{
    return !(heap->options.flags & MIDDEN_PRECISE_MANUAL_FINALIZERS) && !heap->finalizing;
}

static void keep_in_nursery(void *field, void *context)
{
    struct mdn_precise *heap = context;
    mdn_nursery_keep(&heap->nursery, *(uintptr_t *)field);
}

static bool any_is_young(const struct mdn_precise *heap, size_t first, size_t end)
{
    for (size_t i = first; heap->nursery.kept_bytes && i < end; i++)
        if (mdn_is_young(heap, entry_at(&heap->finalizers, i)->object))
            return true;
    return false;
}

static void make_due(struct mdn_finalizers *all, size_t position)
{
    if (position >= all->old_end)
        position = move_down(all, position, &all->old_end);
    move_down(all, move_down(all, position, &all->marked_end), &all->due_end);
}

/* Entries change places between steps, so a few may be missed. The last step judges those. */
bool mdn_finalize_review(struct mdn_precise *heap, size_t *cursor, size_t most)
{
    struct mdn_finalizers *all = &heap->finalizers;
    for (*cursor = mdn_max(*cursor, all->marked_end); *cursor < all->old_end && most--; ++*cursor)
        if (*mdn_old_state(entry_at(all, *cursor)->object) & MDN_CELL_MARKED)
            move_down(all, *cursor, &all->marked_end);
    return *cursor >= all->old_end;
}

size_t mdn_finalize_sort(struct mdn_precise *heap, const struct mdn_tracing *tracing)
{
    struct mdn_finalizers *all = &heap->finalizers;
    bool is_minor = heap->pass == MDN_PASS_MINOR;
    size_t count = all->entries.count, first_due = all->due_end;
    size_t *first = is_minor ? &all->old_end : &all->marked_end;
    /* All are judged before any is visited: an object may have two. */
    for (size_t i = *first; i < count; i++)
        if (!tracing->survives(heap, entry_at(all, i)->object))
            make_due(all, i);
    size_t dying = all->due_end - first_due;
    bool stay = is_minor && mdn_finalize_is_prompt(heap) &&
                dying >= mdn_max(LEAST_DYING, heap->roots.count / ROOTS_PER_DYING);
    heap->nursery.has_dying |= stay;
    visit_between(heap, first_due, all->due_end, stay ? keep_in_nursery : tracing->visit);
    all->due_may_be_young = any_is_young(heap, all->due_may_be_young ? 0 : first_due, all->due_end);
    if (tracing->moves)
        visit_between(heap, *first, count, tracing->visit);
    for (size_t i = all->old_end; i < count; i++)
        if (!mdn_is_young(heap, entry_at(all, i)->object))
            move_down(all, i, &all->old_end);
    return dying;
}

/* Running. */

size_t midden_precise_run_finalizers(midden_precise_heap *public)
{
    struct mdn_precise *heap = mdn_precise_of(public);
    struct mdn_finalizers *all = &heap->finalizers;
    /* A finalizer that allocates leaves those that become due to the loop below it. */
    if (heap->finalizing || heap->pass != MDN_PASS_NONE)
        return 0;
    heap->finalizing = true;
    size_t count = 0;
    void *object = NULL;
    MDN_HOLD(public, object);
    while (all->due_end) {
        struct entry due = *entry_at(all, all->due_end - 1);
        remove_at(all, all->due_end - 1);
        if (is_cancelled(all, &due))
            continue;
        object = (void *)due.object;
        count++;
        heap->stats.finalizers_run++;
        due.finalizer(public, object, due.data);
    }
    heap->finalizing = false;
    return count;
}

void mdn_finalize_all(struct mdn_precise *heap)
{
    struct mdn_finalizers *all = &heap->finalizers;
    while (all->entries.count) {
        all->due_end = all->marked_end = all->old_end = all->entries.count;
        all->due_may_be_young = true;
        midden_precise_run_finalizers(&heap->public);
        /* What those allocated is destroyed too. Finalizers that they added are not run, since one
           that renews itself would never end. */
        size_t kept = 0;
        for (size_t i = 0; i < all->entries.count; i++)
            if (entry_at(all, i)->finalizer == call_destructor)
                *entry_at(all, kept++) = *entry_at(all, i);
        all->entries.count = kept;
    }
}

const char *mdn_finalize_verify(const struct mdn_precise *heap)
{
    const struct mdn_finalizers *all = &heap->finalizers;
    if (all->due_end != all->marked_end || all->due_end > all->old_end ||
        all->old_end > all->entries.count)
        return "precise: the stretches of finalizers overlap";
    for (size_t i = 0; i < all->entries.count; i++) {
        uintptr_t object = entry_at(all, i)->object;
        unsigned tag = mdn_precise_tag_of(heap, object);
        if (tag == MDN_TAG_NONE || tag == MDN_TAG_CONDEMNED ||
            (mdn_tag_is_old(tag) && !(*mdn_old_state(object) & MDN_CELL_IN_USE)))
            return "precise: a finalizer's object is gone";
        if (i >= all->due_end ? (tag == MDN_TAG_NURSERY) != (i >= all->old_end)
                              : tag == MDN_TAG_NURSERY && !all->due_may_be_young)
            return "precise: a finalizer is in the wrong stretch";
    }
    return NULL;
}
