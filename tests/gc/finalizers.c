#include <stdatomic.h>
#include <string.h>

#include "gc/witness.h"

enum { MANY = 100000 };

struct object {
    struct object *other;
    struct tree *tree;
    size_t number;
};

static atomic_uchar calls[MANY];
static atomic_size_t total_calls;
static uintptr_t deepest_frame = UINTPTR_MAX;

static void count_call(void *block, void *data)
{
    const struct object *object = block;
    tree_check(object->tree, 2);
    require(calls[object->number]++ == 0);
    total_calls++;
}

static struct object *object_new(size_t number)
{
    struct object *object = gc_alloc(sizeof *object);
    *object = (struct object){.tree = tree_new(2), .number = number};
    return object;
}

static void allocate_and_count(void *block, void *data)
{
    uintptr_t frame = (uintptr_t)__builtin_frame_address(0);
    if (frame < deepest_frame)
        deepest_frame = frame;
    opaque(gc_alloc(400));
    count_call(block, data);
}

static void drop_allocating_objects(void *unused)
{
    for (size_t i = 0; i < MANY; i++)
        gc_set_finalizer(object_new(i), allocate_and_count, NULL);
}

static void finalizers_that_allocate_do_not_nest_deeply(void **state)
{
    call_and_scrub(drop_allocating_objects, NULL);
    require(total_calls > 0);
    collect_thoroughly();
    require_at_least(total_calls, MANY - 10);
    require_at_most((uintptr_t)__builtin_frame_address(0) - deepest_frame, 64 * KIB);
}

static void *drop_a_share(void *index)
{
    for (size_t i = (size_t)index; i < MANY; i += 4)
        gc_set_finalizer(object_new(i), count_call, NULL);
    return NULL;
}

static void no_finalizer_runs_twice_among_threads(void **state)
{
    repeater_start(collect_and_pause);
    run_threads(4, drop_a_share);
    repeaters_stop();
    collect_thoroughly();
    require_at_least(total_calls, MANY - 10);
}

static void collect_and_count(void *block, void *data)
{
    scrub_stack();
    gc_collect();
    churn(64 * KIB);
    require(pattern_holds(data, WITNESS_BYTES, ((struct object *)block)->number));
    count_call(block, data);
}

static void drop_collecting_objects(void *unused)
{
    for (size_t i = 0; i < 50; i++)
        gc_set_finalizer(object_new(i), collect_and_count, witness_new(i));
}

static void waiting_blocks_and_their_data_survive_more_collections(void **state)
{
    call_and_scrub(drop_collecting_objects, NULL);
    collect_thoroughly();
    require_at_least(total_calls, 48);
    collect_thoroughly();
    require_at_most(witnesses_alive(0, 50), 2);
}

static struct object *revived[50];
static gc_weak *weak_to_revived[COUNT(revived)];

static void revive(void *block, void *data)
{
    struct object *object = block;
    require(!gc_weak_get(weak_to_revived[object->number]));
    revived[object->number] = object;
    gc_set_finalizer(object, count_call, NULL);
}

static void drop_revivable_objects(void *unused)
{
    for (size_t i = 0; i < COUNT(revived); i++) {
        struct object *object = object_new(i);
        weak_to_revived[i] = gc_weak_new(object);
        gc_set_finalizer(object, revive, NULL);
    }
}

static void drop_revived_objects(void *unused)
{
    for (size_t i = 0; i < COUNT(revived); i++) {
        if (revived[i])
            tree_check(revived[i]->tree, 2);
        revived[i] = NULL;
    }
}

static void a_finalizer_may_revive_its_block(void **state)
{
    call_and_scrub(drop_revivable_objects, NULL);
    collect_thoroughly();
    assert_int_equal(total_calls, 0);
    call_and_scrub(drop_revived_objects, NULL);
    collect_thoroughly();
    require_at_least(total_calls, COUNT(revived) - 2);
}

/* Long enough to be lent out in batches, as it is once there has been a second thread. */
enum { QUEUE_LENGTH = 1000, STRAYS = 5 };

static void (*queued_finalizer)(void *block, void *data);

static void drop_a_queue(void *unused)
{
    struct object **objects = gc_alloc(QUEUE_LENGTH * sizeof(void *));
    for (size_t i = 0; i < QUEUE_LENGTH; i++)
        objects[i] = object_new(i);
    for (size_t i = 0; i < QUEUE_LENGTH; i++) {
        objects[i]->other = objects[i ^ 1];
        gc_set_finalizer(objects[i], queued_finalizer, NULL);
    }
    memset((void *)objects, 0, QUEUE_LENGTH * sizeof(void *));
}

static void *collect_there(void *unused)
{
    gc_collect();
    return NULL;
}

static void finalize_a_queue(void (*finalizer)(void *block, void *data))
{
    opaque(gc_alloc(1));
    run_threads(1, collect_there);
    queued_finalizer = finalizer;
    call_and_scrub(drop_a_queue, NULL);
    collect_thoroughly();
}

static void wait_for_the_rest(void *block, void *data)
{
    count_call(block, data);
    if (total_calls != 10)
        return;
    run_threads(1, collect_there);
    require_at_least(total_calls, QUEUE_LENGTH - STRAYS);
}

static void a_stalled_finalizer_keeps_no_others_from_running(void **state)
{
    finalize_a_queue(wait_for_the_rest);
    require_at_least(total_calls, QUEUE_LENGTH - STRAYS);
}

static void count_then_again(void *block, void *data)
{
    if (((struct object *)block)->number % 100 == 99)
        gc_set_finalizer(block, count_call, NULL);
    else
        count_call(block, data);
}

static void a_finalizer_far_down_the_queue_may_register_again(void **state)
{
    finalize_a_queue(count_then_again);
    require_at_least(total_calls, QUEUE_LENGTH - STRAYS);
}

#ifndef THROUGH_LIBGC

static void cancel_partner(void *block, void *data)
{
    const struct object *object = block;
    count_call(block, data);
    if (object->number % 100 >= 98) {
        require(!calls[object->other->number]);
        gc_set_finalizer(object->other, NULL, NULL);
    }
}

static void a_finalizer_far_down_the_queue_may_be_cancelled(void **state)
{
    finalize_a_queue(cancel_partner);
    require_at_least(total_calls, QUEUE_LENGTH - QUEUE_LENGTH / 100 - STRAYS);
    assert_int_equal(gc_stats().finalizers_run, total_calls);
    assert_int_equal(midden_gc_check_heap(), 0);
}

#endif

enum { SHAPES = 100 };
enum shape { SELF_LOOP, CYCLE, CHAIN };

static void (*watch)(struct object *object);

static void drop_shapes(void *shape)
{
    for (size_t i = 0; i < SHAPES; i++) {
        struct object *first = object_new(i), *second = object_new(SHAPES + i);
        first->other = (size_t)shape == SELF_LOOP ? first : second;
        second->other = (size_t)shape == SELF_LOOP ? second : (size_t)shape == CYCLE ? first : NULL;
        watch(first);
        watch(second);
    }
}

/* A stray pointer may hold a shape or two. */
static void require_finalized(enum shape shape, int collections, size_t per_shape)
{
    total_calls = 0;
    for (size_t i = 0; i < 2 * SHAPES; i++)
        calls[i] = 0;
    call_and_scrub(drop_shapes, (void *)shape);
    while (collections--)
        gc_collect();
    require_at_most(total_calls, per_shape * SHAPES);
    require_at_least(total_calls, per_shape * (SHAPES - 2));
}

static void watch_unordered(struct object *object)
{
    gc_set_finalizer(object, count_call, NULL);
}

static void unordered_cycles_are_finalized_at_once(void **state)
{
    watch = watch_unordered;
    require_finalized(CYCLE, 1, 2);
}

static void unordered_self_loops_are_finalized(void **state)
{
    watch = watch_unordered;
    require_finalized(SELF_LOOP, 1, 2);
}

#ifdef THROUGH_LIBGC

static void watch_ordered(struct object *object)
{
    GC_set_warn_proc(GC_ignore_warn_proc);
    GC_register_finalizer(object, count_call, NULL, NULL, NULL);
}

static void watch_ignoring_self(struct object *object)
{
    GC_set_warn_proc(GC_ignore_warn_proc);
    GC_register_finalizer_ignore_self(object, count_call, NULL, NULL, NULL);
}

static void ordered_finalizers_skip_every_cycle(void **state)
{
    watch = watch_ordered;
    require_finalized(SELF_LOOP, 3, 0);
    require_finalized(CYCLE, 3, 0);
    require_finalized(CHAIN, 1, 1);
    for (size_t i = SHAPES; i < 2 * SHAPES; i++)
        assert_int_equal(calls[i], 0);
    gc_collect();
    require_at_least(total_calls, 2 * (SHAPES - 2));
}

static void ignoring_self_forgives_only_self_loops(void **state)
{
    watch = watch_ignoring_self;
    require_finalized(CYCLE, 3, 0);
    require_finalized(SELF_LOOP, 1, 2);
}

#endif

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(finalizers_that_allocate_do_not_nest_deeply),
        cmocka_unit_test(no_finalizer_runs_twice_among_threads),
        cmocka_unit_test(waiting_blocks_and_their_data_survive_more_collections),
        cmocka_unit_test(a_finalizer_may_revive_its_block),
        cmocka_unit_test(a_stalled_finalizer_keeps_no_others_from_running),
        cmocka_unit_test(a_finalizer_far_down_the_queue_may_register_again),
        cmocka_unit_test(unordered_cycles_are_finalized_at_once),
        cmocka_unit_test(unordered_self_loops_are_finalized),
#ifdef THROUGH_LIBGC
        cmocka_unit_test(ordered_finalizers_skip_every_cycle),
        cmocka_unit_test(ignoring_self_forgives_only_self_loops),
#else
        cmocka_unit_test(a_finalizer_far_down_the_queue_may_be_cancelled),
#endif
    };
    return RUN_ISOLATED(tests, argc, argv);
}
