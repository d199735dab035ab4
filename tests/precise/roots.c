/* Very many roots, and the holds of several threads. */
#include <semaphore.h>

#include "objects.h"

/* A search for each would take minutes. */
IN_BOTH_MODES(ranges_come_and_go_in_any_order)
{
    enum { RANGES = 200000, STRIDE = 77773 };
    static struct pair *roots[RANGES];
    for (size_t i = 0; i < 2 * RANGES; i++)
        require(!midden_precise_add_roots(heap, &roots[i % RANGES], i < RANGES));
    for (size_t i = 0; i < RANGES; i++)
        roots[i] = cons(heap, i, NULL);
    /* The later range at each address, which is empty, goes first. */
    for (size_t i = 0; i < RANGES + RANGES / 2; i++)
        midden_precise_remove_roots(heap, &roots[i * STRIDE % RANGES]);
    collect(heap);
    assert_int_equal(stats_of(heap).live_bytes, RANGES / 2 * 32);
    for (size_t i = RANGES / 2; i < RANGES; i++)
        require(roots[i * STRIDE % RANGES]->number == i * STRIDE % RANGES);
    memset(roots, 0, sizeof roots);
}

static struct {
    void *values[1000000];
    size_t count, visits;
} stack;

static void trace_stack(void *data, midden_visitor *visit, void *context)
{
    for (size_t i = 0; i < stack.count; i++)
        visit(&stack.values[i], context);
    stack.visits += stack.count;
}

IN_BOTH_MODES(a_stack_that_keeps_growing_is_read_a_few_times, .trace_roots = trace_stack)
{
    for (stack.count = stack.visits = 0; stack.count < COUNT(stack.values); stack.count++)
        require(midden_precise_alloc_array(heap, bytes_type, 120));
    require_at_most(stack.visits, 16 * stack.count);
}

/* Nor would a minor collection that read the old pins finish in time. */
static void old_pins_cost_a_minor_collection_nothing(void **state)
{
    enum { PINS = 200000 };
    midden_precise_heap *heap = NEW_HEAP(0);
    struct pair *list = countdown(heap, PINS);
    MIDDEN_HOLD(heap, list);
    collect(heap);
    for (struct pair *pair = list; pair; pair = pair->rest)
        require(!midden_precise_pin(heap, pair));
    struct pair *young = countdown(heap, 2);
    require(!midden_precise_pin(heap, young));
    for (size_t i = 0; i < 100000; i++)
        require(!midden_precise_collect(heap, MIDDEN_PRECISE_MINOR));
    assert_true(counts_down(young, 2));
}

static size_t traces;

static void trace_pair(void *pair, size_t length, midden_visitor *visit, void *context)
{
    traces++;
    visit(&((struct pair *)pair)->first, context);
    visit(&((struct pair *)pair)->rest, context);
}

static void all_objects_may_point_to_one_that_was_pinned_young(void **state)
{
    enum { LENGTH = 200000 };
    midden_precise_heap *heap = NEW_HEAP(.nursery_bytes = 32 * KIB);
    const midden_type *type = DEFINE_TYPE(.size = sizeof(struct pair), .trace = trace_pair);
    struct pair *nil = countdown(heap, 1), *list = NULL;
    MIDDEN_HOLD(heap, list);
    require(!midden_precise_pin(heap, nil));
    for (size_t number = 1; number <= LENGTH; number++) {
        struct pair *pair = midden_precise_alloc(heap, type);
        *pair = (struct pair){nil, list, number};
        list = pair;
    }
    require_at_most(traces, 6 * LENGTH);

    /* A field that holds it is not remembered, though it is young. */
    struct pair *holder = cons(heap, 0, nil);
    MIDDEN_HOLD(heap, holder);
    make_garbage(heap, MIB);
    struct pair *young = countdown(heap, 2);
    midden_precise_store(heap, holder, &holder->rest, young);
    make_garbage(heap, MIB);
    assert_true(counts_down(holder->rest, 2));

    midden_precise_unpin(heap, nil);
    make_garbage(heap, MIB);
    assert_ptr_not_equal(list->first, nil);
    for (const struct pair *pair = list; pair; pair = pair->rest)
        require(pair->first == list->first && counts_down(pair->first, 1));
}

enum { THREADS = 4 };

static struct {
    midden_precise_heap *heap;
    sem_t turns[THREADS];
    bool is_done[THREADS];
    uint64_t seed;
} shared;

static __thread size_t own_number;

/* As an interpreter lets go of its lock. The next thread is a seeded choice. */
static void pass_the_turn(bool wait)
{
    size_t next = random_below(&shared.seed, THREADS);
    for (size_t tries = 0; tries < THREADS && shared.is_done[next]; tries++)
        next = (next + 1) % THREADS;
    sem_post(&shared.turns[next]);
    while (wait && sem_wait(&shared.turns[own_number]))
        require(errno == EINTR);
}

static void pass_in_finalizer(midden_precise_heap *heap, void *object, void *data)
{
    MIDDEN_HOLD(heap, object);
    pass_the_turn(true);
    require(counts_down(object, 1));
}

static void nest(size_t depth, jmp_buf escape)
{
    midden_precise_heap *heap = shared.heap;
    struct pair *list = countdown(heap, depth + own_number);
    MIDDEN_HOLD(heap, list);
    pass_the_turn(true);
    if (!random_below(&shared.seed, 8))
        require(!midden_precise_add_finalizer(heap, countdown(heap, 1), pass_in_finalizer, NULL));
    require(!midden_precise_collect(heap, (unsigned)random_below(&shared.seed, 3)));
    if (depth > 1)
        nest(depth - 1, escape);
    else if (random_below(&shared.seed, 2))
        longjmp(escape, 1);
    require(counts_down(list, depth + own_number));
    pass_the_turn(true);
}

static void *take_turns(void *number)
{
    own_number = (size_t)number;
    while (sem_wait(&shared.turns[own_number]))
        require(errno == EINTR);
    for (volatile size_t round = 0; round < 20; round++) {
        jmp_buf escape;
        const midden_scope scope = midden_precise_open_scope(shared.heap);
        if (!setjmp(escape))
            nest(1 + round % 5, escape);
        midden_precise_close_scope(&scope);
    }
    collect(shared.heap);
    shared.is_done[own_number] = true;
    pass_the_turn(false);
    return NULL;
}

static void threads_that_take_turns_keep_their_own_holds(void **state)
{
    const struct midden_precise_options options[] = {
        {0}, {.mode = MIDDEN_PRECISE_COPYING}, {.flags = MIDDEN_PRECISE_DEBUG}};
    shared.seed = test_seed();
    for (size_t i = 0; i < COUNT(options); i++) {
        shared.heap = new_heap(options[i]);
        for (size_t thread = 0; thread < THREADS; thread++) {
            sem_init(&shared.turns[thread], 0, thread == 0);
            shared.is_done[thread] = false;
        }
        run_threads(THREADS, take_turns);
        collect(shared.heap);
        assert_int_equal(stats_of(shared.heap).live_bytes, 0);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ranges_come_and_go_in_any_order),
        cmocka_unit_test(a_stack_that_keeps_growing_is_read_a_few_times),
        cmocka_unit_test(old_pins_cost_a_minor_collection_nothing),
        cmocka_unit_test(all_objects_may_point_to_one_that_was_pinned_young),
        cmocka_unit_test(threads_that_take_turns_keep_their_own_holds),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
