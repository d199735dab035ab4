/* Ephemerons, of which weak references are a case.

   Scanning one only puts it on a list. Once all else has been traced, those whose keys were reached
   have their values traced, which may reach more keys. A few passes over the list are nearly always
   enough. A long chain would make them quadratic, so what is left after those waits in a table by
   key, from which reaching the key brings it back. */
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

void mdn_weak_discover(struct mdn_precise *heap, uintptr_t ephemeron)
{
    mdn_assert(heap->collecting);
    midden_precise_weak *weak = (midden_precise_weak *)ephemeron;
    if (weak->key && !weak->next)
        push(&heap->undecided, weak);
}

void mdn_weak_wake(struct mdn_precise *heap, uintptr_t key)
{
    struct waiters *waiters = mdn_table_find(&heap->awaited, key);
    if (!waiters)
        return;
    for (midden_precise_weak *weak; (weak = pop(&waiters->first));)
        push(&heap->undecided, weak);
    mdn_table_remove(&heap->awaited, waiters);
}

static bool await_key(struct mdn_precise *heap, midden_precise_weak *weak)
{
    struct waiters *waiters = mdn_table_find(&heap->awaited, weak->key);
    if (!waiters) {
        waiters = mdn_table_add(&heap->awaited, weak->key);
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
        midden_precise_weak *list = heap->undecided;
        heap->undecided = NULL;
        for (midden_precise_weak *weak; (weak = pop(&list));) {
            if (tracing->survives(heap, weak->key)) {
                reached_more |= !tracing->survives(heap, weak->value);
                tracing->visit_field(heap, (uintptr_t)weak, &weak->key);
                tracing->visit_field(heap, (uintptr_t)weak, &weak->value);
            } else if (pass < PLAIN_PASSES || !await_key(heap, weak)) {
                push(&heap->undecided, weak);
            }
        }
    }
    clear_all(&heap->undecided);
    for (struct waiters *waiters = NULL; (waiters = mdn_table_next(&heap->awaited, waiters));)
        clear_all(&waiters->first);
    mdn_array_destroy(&heap->awaited.slots);
    heap->awaited = (struct mdn_table){.entry_bytes = sizeof(struct waiters)};
}

midden_precise_weak *midden_precise_ephemeron_new(midden_precise_heap *heap, void *key, void *value)
{
    MIDDEN_HOLD(heap, key);
    MIDDEN_HOLD(heap, value);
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
