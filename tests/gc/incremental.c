/* libgc's incremental mode, seen through both interfaces. */
#include <midden/gc.h>
#include <stdlib.h>

#include "gc/witness.h"

enum { MS = 1000000 };

static struct tree *volatile scene;

static void the_mode_and_its_time_limit_set_the_target(void **state)
{
    GC_set_time_limit(3);
    GC_INIT();
    assert_false(GC_is_incremental_mode());
    assert_int_equal(midden_gc_get_pause_target(), 0);
    GC_enable_incremental();
    assert_true(GC_is_incremental_mode());
    assert_int_equal(midden_gc_get_pause_target(), 3 * MS);
    GC_set_time_limit_tv((struct GC_timeval_s){0, MS / 2});
    assert_int_equal(midden_gc_get_pause_target(), MS / 2);
    GC_set_time_limit_tv((struct GC_timeval_s){0, 0});
    assert_int_equal(midden_gc_get_pause_target(), MS / 10);
    GC_set_time_limit(GC_TIME_UNLIMITED);
    assert_int_equal(midden_gc_get_pause_target(), 0);
}

static void the_adapter_leaves_a_native_target_alone(void **state)
{
    GC_enable_incremental();
    assert_int_equal(midden_gc_get_pause_target(), 5 * MS);
    midden_gc_set_pause_target(MS);
    GC_set_free_space_divisor(5);
    GC_gcollect();
    assert_int_equal(midden_gc_get_pause_target(), MS);
}

static void child_expects_a_target(void **state)
{
    GC_set_time_limit(9);
    GC_enable_incremental();
    assert_int_equal(midden_gc_get_pause_target(), (uint64_t)atoi(getenv("EXPECTED_MS")) * MS);
}

static void child_is_incremental_unasked(void **state)
{
    GC_INIT();
    assert_true(GC_is_incremental_mode());
    assert_int_equal(midden_gc_get_pause_target(), 5 * MS);
}

static void the_environment_overrides_the_program(void **state)
{
    const char *child = "child_expects_a_target";
    require_success(run_again(child, "EXPECTED_MS=2", "MIDDEN_GC_PAUSE_MS=2", NULL));
    require_success(run_again(child, "EXPECTED_MS=7", "GC_PAUSE_TIME_TARGET=7", NULL));
    require_success(run_again(child, "EXPECTED_MS=0", "GC_DISABLE_INCREMENTAL=1", NULL));
    require_success(run_again("child_is_incremental_unasked", "GC_ENABLE_INCREMENTAL=1", NULL));
}

static void starting_does_nothing_outside_the_mode(void **state)
{
    GC_INIT();
    GC_word before = GC_get_gc_no();
    GC_start_incremental_collection();
    assert_false(GC_collect_a_little());
    assert_int_equal(GC_get_gc_no(), before);
}

static void a_frame_loop_collects_only_in_its_own_steps(void **state)
{
    enum { HEIGHT = 14, FRAMES = 100 };
    GC_enable_incremental();
    GC_set_disable_automatic_collection(1);
    scene = tree_new(HEIGHT);
    GC_word first = GC_get_gc_no();
    churn(8 * MIB);
    assert_false(GC_collect_a_little());
    assert_int_equal(GC_get_gc_no(), first);
    for (int frame = 0; frame < FRAMES; frame++) {
        GC_word before = GC_get_gc_no();
        churn(512 * KIB);
        assert_int_equal(GC_get_gc_no(), before);
        GC_start_incremental_collection();
        while (GC_collect_a_little())
            continue;
    }
    tree_check(scene, HEIGHT);
    require_at_most(GC_get_heap_size(), 24 * MIB);
}

static void a_wait_loop_ends_while_collection_is_disabled(void **state)
{
    GC_enable_incremental();
    scene = tree_new(14);
    GC_start_incremental_collection();
    GC_disable();
    GC_word before = GC_get_gc_no();
    churn(8 * MIB);
    assert_false(GC_collect_a_little());
    assert_int_equal(GC_get_gc_no(), before);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_mode_and_its_time_limit_set_the_target),
        cmocka_unit_test(the_adapter_leaves_a_native_target_alone),
        cmocka_unit_test(child_expects_a_target),
        cmocka_unit_test(child_is_incremental_unasked),
        cmocka_unit_test(the_environment_overrides_the_program),
        cmocka_unit_test(starting_does_nothing_outside_the_mode),
        cmocka_unit_test(a_frame_loop_collects_only_in_its_own_steps),
        cmocka_unit_test(a_wait_loop_ends_while_collection_is_disabled),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
