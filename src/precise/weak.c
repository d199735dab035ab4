/* Ephemerons, of which weak references are a case, and weak fields.

   Scanning an ephemeron only puts it on a list. Once all else has been traced, those whose keys
   were reached have their values traced, which may reach more keys. A few passes over the list are
   nearly always enough. A long chain would make them quadratic, so what is left after those waits
   in a table by key, from which reaching the key brings it back.

   A minor collection takes weak fields for strong. A full one lists the objects that have any, and
   goes over their fields at the end. Where a list cannot grow, what would be on it is strong. */
#include "precise/precise.h"

MDN_UNWINDER_IS_OPTIONAL;

enum { PLAIN_PASSES = 2 };

struct waiters {
    uintptr_t key;
    midden_precise_weak *first;
};

/* The last on a list points to itself, so that `next` is NULL only off the lists. */
static void push(midden_precise_weak **list, midden_precise_weak *weak)
{
    mdn_assert(!weak->next && weak->key);
    weak->next = *list ? *list : weak;
    *list = weak;
}

static midden_precise_weak *pop(midden_precise_weak **list)
{
    midden_precise_weak *weak = *list;
    if (weak) {
        *list = weak->next == weak ? NULL : weak->next;
        weak->next = NULL;
    }
    return weak;
}

bool mdn_weak_try_in_step(struct mdn_precise *heap, uintptr_t ephemeron)
{
    midden_precise_weak *weak = (midden_precise_weak *)ephemeron;
    if (!mdn_major_tracing.survives(heap, weak->key))
        return false;
    mdn_major_tracing.visit(&weak->value, heap);
    return true;
}

void mdn_weak_discover(struct mdn_precise *heap, uintptr_t ephemeron)
{
    mdn_assert(heap->pass != MDN_PASS_NONE);
    midden_precise_weak *weak = (midden_precise_weak *)ephemeron;
    if (heap->pass != MDN_PASS_STEP) {
        if (weak->key && !weak->next)
            push(&heap->weak.undecided, weak);
    } else if (!mdn_weak_try_in_step(heap, ephemeron) &&
               !mdn_array_push(&heap->weak.postponed, &ephemeron, sizeof ephemeron)) {
        mdn_precise_each_pointer(ephemeron, mdn_major_tracing.visit, heap);
    }
}

void mdn_weak_discover_fields(struct mdn_precise *heap, uintptr_t object, midden_visitor *visit,
                              void *context)
{
    if (heap->pass == MDN_PASS_MINOR ||
        !mdn_array_push(&heap->weak.holders, &object, sizeof object))
        mdn_each_weak_field(object, visit, context);
}

void mdn_precise_each_pointer(uintptr_t object, midden_visitor *visit, void *context)
{
    if (mdn_is_ephemeron(*mdn_header(object))) {
        visit(&((midden_precise_weak *)object)->key, context);
        visit(&((midden_precise_weak *)object)->value, context);
    } else {
        mdn_each_reference(object, visit, context);
    }
}

struct clearing {
    struct mdn_precise *heap;
    const struct mdn_tracing *tracing;
};

static void clear_or_update(void *field, void *context)
{
    const struct clearing *clearing = context;
    if (!clearing->tracing->survives(clearing->heap, *(uintptr_t *)field))
        *(uintptr_t *)field = 0;
    else if (clearing->tracing->moves)
        clearing->tracing->visit(field, clearing->heap);
}

/* A minor collection must leave alone the list of a cycle that is under way. */
static void clear_fields(struct mdn_precise *heap, const struct mdn_tracing *tracing)
{
    struct mdn_array *holders = &heap->weak.holders;
    for (; heap->pass == MDN_PASS_FULL && holders->count; holders->count--)
        mdn_each_weak_field(((uintptr_t *)holders->items)[holders->count - 1], clear_or_update,
                            &(struct clearing){heap, tracing});
}

void mdn_weak_wake(struct mdn_precise *heap, uintptr_t key)
{
    struct waiters *waiters = mdn_table_find(&heap->weak.awaited, key);
    if (!waiters)
        return;
    for (midden_precise_weak *weak; (weak = pop(&waiters->first));)
        push(&heap->weak.undecided, weak);
    mdn_table_remove(&heap->weak.awaited, waiters);
}

static bool await_key(struct mdn_precise *heap, midden_precise_weak *weak)
{
    struct waiters *waiters = mdn_table_find(&heap->weak.awaited, weak->key);
    if (!waiters) {
        waiters = mdn_table_add(&heap->weak.awaited, weak->key);
        if (!waiters)
            return false;
        waiters->first = NULL;
        *mdn_header(weak->key) &= ~(uint64_t)MDN_OBJECT_HINT;
    }
    push(&waiters->first, weak);
    return true;
}

static void clear_all(midden_precise_weak **list)
{
    for (midden_precise_weak *weak; (weak = pop(list));)
        weak->key = weak->value = 0;
}

void mdn_weak_resolve(struct mdn_precise *heap, const struct mdn_tracing *tracing)
{
    bool reached_more = true;
    for (size_t pass = 0; reached_more; pass++) {
        tracing->drain(heap);
        reached_more = false;
        midden_precise_weak *list = heap->weak.undecided;
        heap->weak.undecided = NULL;
        for (midden_precise_weak *weak; (weak = pop(&list));) {
            if (tracing->survives(heap, weak->key)) {
                reached_more |= !tracing->survives(heap, weak->value);
                tracing->visit_field(heap, (uintptr_t)weak, &weak->key);
                tracing->visit_field(heap, (uintptr_t)weak, &weak->value);
            } else if (pass < PLAIN_PASSES || !await_key(heap, weak)) {
                push(&heap->weak.undecided, weak);
            }
        }
    }
    clear_all(&heap->weak.undecided);
    for (struct waiters *waiters = NULL; (waiters = mdn_table_next(&heap->weak.awaited, waiters));)
        clear_all(&waiters->first);
    mdn_array_destroy(&heap->weak.awaited.slots);
    heap->weak.awaited = (struct mdn_table){.entry_bytes = sizeof(struct waiters)};
    clear_fields(heap, tracing);
}

midden_precise_weak *midden_precise_ephemeron_new(midden_precise_heap *heap, void *key, void *value)
{
    MDN_HOLD(heap, key);
    MDN_HOLD(heap, value);
    midden_precise_weak *weak = midden_precise_alloc(heap, &mdn_types[MDN_TYPE_EPHEMERON].public);
    if (weak && key) {
        weak->key = (uintptr_t)key;
        weak->value = (uintptr_t)value;
    }
    return weak;
}

midden_precise_weak *midden_precise_weak_new(midden_precise_heap *heap, void *target)
{
    return midden_precise_ephemeron_new(heap, target, NULL);
}

void *midden_precise_weak_get(const midden_precise_weak *weak)
{
    return (void *)weak->key;
}

void *midden_precise_ephemeron_value(const midden_precise_weak *ephemeron)
{
    return (void *)ephemeron->value;
}

void midden_precise_ephemeron_set_value(midden_precise_heap *heap, midden_precise_weak *ephemeron,
                                        void *value)
{
    if (ephemeron->key)
        midden_precise_store(heap, ephemeron, &ephemeron->value, value);
}
