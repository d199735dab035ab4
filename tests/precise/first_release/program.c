/* What a program that was built on the headers beside this one meets in today's library. Those are
   as they were first released, and must never change. */
#include "../objects.h"

_Static_assert(sizeof(struct midden_precise_options) == 56 && sizeof(struct midden_type_info) == 72,
               "built on the first release's headers");

/* As when a newer part of the program steps a heap that an older part stores into. */
int midden_precise_step(midden_precise_heap *heap, uint64_t budget_ns);

static void the_old_barrier_serves_a_cycle(void **state)
{
    enum { SLOTS = 20000 };
    uint64_t seed = test_seed();
    midden_precise_heap *heap = NEW_HEAP(0);
    struct pair *list = countdown(heap, SLOTS), **cells = NULL;
    MIDDEN_HOLD(heap, list);
    MIDDEN_HOLD(heap, cells);
    cells = midden_precise_alloc_array(heap, vector_type, SLOTS);
    for (size_t i = 0; list; list = list->rest)
        cells[i++] = list;
    size_t steps = 0;
    for (size_t i = 0; i < 400000; i++) {
        struct pair *fresh = countdown(heap, 1);
        struct pair *a = cells[random_below(&seed, SLOTS)], *b = cells[random_below(&seed, SLOTS)];
        struct pair *moved = a->first;
        require(!moved || counts_down(moved, 1));
        midden_precise_store(heap, a, &a->first, i % 2 ? fresh : b->first);
        midden_precise_store(heap, b, &b->first, moved);
        if (i % 500 == 0)
            steps += (size_t)midden_precise_step(heap, 0);
    }
    require_at_least(steps, 100);
}

static void count_collection(void *counts, unsigned extent, uint64_t pause_ns)
{
    require(extent <= MIDDEN_PRECISE_FULL);
    ((uint64_t *)counts)[extent]++;
}

static void it_is_told_only_of_the_extents_that_it_knows(void **state)
{
    uint64_t counts[2] = {0, 0};
    midden_precise_heap *heap = NEW_HEAP(.collected = count_collection, .data = counts);
    struct pair *list = countdown(heap, 500000);
    MIDDEN_HOLD(heap, list);
    for (struct pair *pair = list; pair; pair = pair->rest)
        for (size_t i = 0; i < 20 && pair->rest; i++)
            midden_precise_store(heap, pair, &pair->rest, pair->rest->rest);
    collect(heap);
    require_at_most(stats_of(heap).heap_bytes, 3 * MIB);
    assert_int_equal(counts[MIDDEN_PRECISE_FULL], stats_of(heap).full_collections);
}

static void *hold_within(void *heap)
{
    struct pair *list = countdown(heap, 2);
    MIDDEN_HOLD(heap, list);
    midden_precise_weak *weak = midden_precise_weak_new(heap, list);
    MIDDEN_HOLD(heap, weak);
    collect(heap);
    require(counts_down(list, 2) && midden_precise_weak_get(weak) == list);
    return NULL;
}

/* The library's own holds must not split the one stack that such a program has. */
static void threads_may_still_nest_their_holds(void **state)
{
    midden_precise_heap *heap = NEW_HEAP(0);
    struct pair *list = countdown(heap, 3);
    MIDDEN_HOLD(heap, list);
    for (size_t i = 0; i < 3; i++) {
        hold_within(heap);
        join_thread(start_thread(hold_within, heap));
    }
    collect(heap);
    assert_true(counts_down(list, 3));
    assert_int_equal(stats_of(heap).live_bytes, 3 * 32);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_old_barrier_serves_a_cycle),
        cmocka_unit_test(it_is_told_only_of_the_extents_that_it_knows),
        cmocka_unit_test(threads_may_still_nest_their_holds),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
