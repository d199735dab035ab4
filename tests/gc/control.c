/* The calls by which a program decides when it is paused, and learns of its pauses. */
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "gc/witness.h"

enum { MS = 1000000, MOST_HEARD = 100000 };

static struct {
    uint64_t lengths_ns[MOST_HEARD], total_ns, last_end_ns;
    size_t count, stops, depth;
} heard;

static struct tree *volatile scene;

static uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 * MS + (uint64_t)now.tv_nsec;
}

static void hear(const struct midden_gc_pause *pause, void *data)
{
    require(data == &heard && heard.count < MOST_HEARD);
    require_at_least(pause->start_ns, heard.last_end_ns);
    heard.last_end_ns = pause->start_ns + pause->duration_ns;
    require_at_most(heard.last_end_ns, now_ns());
    heard.lengths_ns[heard.count++] = pause->duration_ns;
    heard.total_ns += pause->duration_ns;
    heard.stops += pause->kind == MIDDEN_GC_PAUSE_STOP;
}

static void only_requests_collect_when_automatic_collection_is_off(void **state)
{
    midden_gc_set_automatic(0);
    assert_false(midden_gc_is_due());
    churn(16 * MIB);
    assert_int_equal(gc_collections(), 0);
    assert_true(midden_gc_is_due());
    midden_gc_collect();
    assert_int_equal(gc_collections(), 1);
    assert_false(midden_gc_is_due());
    assert_false(midden_gc_step(MS));
    assert_int_equal(gc_collections(), 1);
    midden_gc_set_automatic(1);
    churn(16 * MIB);
    require_at_least(gc_collections(), 2);
}

static void running_out_of_memory_still_collects(void **state)
{
    midden_gc_set_automatic(0);
    midden_gc_set_heap_limit(8 * MIB);
    churn(24 * MIB);
    require_at_least(gc_collections(), 2);
}

static void run_frames(uint64_t target_ns)
{
    enum { HEIGHT = 14, FRAMES = 200 };
    midden_gc_set_pause_target(target_ns);
    midden_gc_set_automatic(0);
    scene = tree_new(HEIGHT);
    for (size_t frame = 0; frame < FRAMES; frame++) {
        churn(256 * KIB);
        struct tree *node = scene;
        for (size_t path = frame; node->height > 5; path /= 2)
            node = path % 2 ? node->left : node->right;
        node->left = tree_new(4);
        /* Counted and not timed, so that a busy machine does the same work. */
        for (int step = 0; step < 100000 && midden_gc_step(MS / 20); step++)
            continue;
    }
    tree_check(scene, HEIGHT);
    require_at_least(gc_collections(), 3);
    require_at_most(gc_stats().peak_heap_bytes, 24 * MIB);
}

static void steps_keep_a_frame_loop_bounded(void **state)
{
    run_frames(0);
}

static void steps_keep_a_frame_loop_bounded_under_a_target(void **state)
{
    run_frames(MS);
}

static void a_cycle_that_is_asked_for_reclaims(void **state)
{
    enum { WITNESSES = 100 };
    for (size_t i = 0; i < WITNESSES; i++)
        opaque(witness_new(i));
    scrub_stack();
    midden_gc_start_cycle();
    while (midden_gc_step(0))
        continue;
    assert_int_equal(gc_collections(), 1);
    require_at_most(witnesses_alive(0, WITNESSES), WITNESSES / 10);
}

static void steps_do_nothing_while_collection_is_disabled(void **state)
{
    midden_gc_disable();
    churn(8 * MIB);
    midden_gc_start_cycle();
    assert_false(midden_gc_step(UINT64_MAX));
    assert_int_equal(gc_collections(), 0);
}

static void collect_each_frame_while_disabled(void *frames)
{
    midden_gc_disable();
    for (size_t i = 0; i < (size_t)frames; i++) {
        opaque(midden_gc_alloc_pointer_free(4 * MIB));
        midden_gc_collect();
    }
}

static void a_loop_that_can_never_collect_is_told(void **state)
{
    assert_string_equal(run_in_child(collect_each_frame_while_disabled, (void *)4).errors, "");
    assert_true(has_message(run_in_child(collect_each_frame_while_disabled, (void *)40).errors,
                            "midden_gc_set_automatic(0)"));
}

static int by_length(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

static void require_percentile(uint64_t reported_ns, size_t percent)
{
    uint64_t exact_ns = heard.lengths_ns[(heard.count * percent + 99) / 100 - 1];
    require_at_least(reported_ns, exact_ns);
    require_at_most(reported_ns, exact_ns + exact_ns / 16 + 128);
}

static void the_figures_agree_with_the_callback(void **state)
{
    midden_gc_set_pause_callback(hear, &heard);
    for (size_t i = 0; i < 130; i++) {
        scene = tree_new(i % 13);
        midden_gc_collect();
    }
    struct midden_gc_stats stats = gc_stats();
    qsort(heard.lengths_ns, heard.count, sizeof *heard.lengths_ns, by_length);
    assert_int_equal(stats.pauses, heard.count);
    require_at_least(heard.stops, stats.collections);
    assert_int_equal(stats.total_pause_ns, heard.total_ns);
    assert_int_equal(stats.longest_pause_ns, heard.lengths_ns[heard.count - 1]);
    assert_int_equal(stats.pauses_over_target, 0);
    require_percentile(stats.median_pause_ns, 50);
    require_percentile(stats.p99_pause_ns, 99);

    midden_gc_set_pause_callback(NULL, NULL);
    midden_gc_set_pause_target(1);
    midden_gc_collect();
    assert_int_equal(heard.count, stats.pauses);
    assert_int_equal(gc_stats().pauses_over_target, gc_stats().pauses - stats.pauses);
}

static void allocate_in_callback(const struct midden_gc_pause *pause, void *data)
{
    require(heard.depth++ == 0);
    churn(8 * MIB);
    midden_gc_collect();
    heard.depth--;
    heard.count++;
}

static void a_callback_may_allocate(void **state)
{
    midden_gc_set_pause_callback(allocate_in_callback, NULL);
    midden_gc_collect();
    assert_int_equal(heard.count, 1);
    assert_int_equal(gc_collections(), 1);
}

static void child_has_a_target(void **state)
{
    assert_int_equal(midden_gc_get_pause_target(), MS / 4);
    midden_gc_collect();
    midden_gc_set_pause_target(UINT64_MAX);
    assert_int_equal(midden_gc_get_pause_target(), UINT64_C(60000) * MS);
}

static void the_summary_has_the_pauses(void **state)
{
    struct outcome outcome =
        run_again("child_has_a_target", "MIDDEN_GC_PAUSE_MS=0.25", "MIDDEN_STATS=1", NULL);
    require_success(outcome);
    assert_true(has_message(outcome.errors, "pauses: 1, with a median of "));
    assert_non_null(strstr(outcome.errors, " over the target of 60000.00 ms"));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_requests_collect_when_automatic_collection_is_off),
        cmocka_unit_test(running_out_of_memory_still_collects),
        cmocka_unit_test(steps_keep_a_frame_loop_bounded),
        cmocka_unit_test(steps_keep_a_frame_loop_bounded_under_a_target),
        cmocka_unit_test(a_cycle_that_is_asked_for_reclaims),
        cmocka_unit_test(steps_do_nothing_while_collection_is_disabled),
        cmocka_unit_test(a_loop_that_can_never_collect_is_told),
        cmocka_unit_test(the_figures_agree_with_the_callback),
        cmocka_unit_test(a_callback_may_allocate),
        cmocka_unit_test(child_has_a_target),
        cmocka_unit_test(the_summary_has_the_pauses),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
