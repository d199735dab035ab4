/* Callbacks that leave by longjmp. libgc has no lock to lose until there is a second thread. */
#include "libgc/contract.h"

#include <gc/gc_disclaim.h>
#include <unistd.h>

static jmp_buf escape;
static volatile size_t jumps_left, closures_run;
static GC_EventType chosen_event;

static void jump(void)
{
    if (jumps_left) {
        jumps_left--;
        longjmp(escape, 1);
    }
}

static int jump_or_go_on(void)
{
    jump();
    return 0;
}

static void jump_at_event(GC_EventType event)
{
    if (event == chosen_event)
        jump();
}

static void jump_for_object(void *object)
{
    jump();
}

static GC_ToggleRefStatus jump_or_keep(void *object)
{
    jump();
    return GC_TOGGLE_REF_STRONG;
}

static void jump_on_warning(char *format, GC_word argument)
{
    jump();
}

static void count_and_jump(void *object, void *unused)
{
    closures_run++;
    jump();
}

static void ignore(void *object, void *unused)
{
}

static void collect_until_it_jumps(void)
{
    jumps_left = 1;
    if (!setjmp(escape))
        for (int i = 0; i < 3; i++)
            collect();
    assert_int_equal(jumps_left, 0);
}

static NOINLINE void drop(struct crowd *crowd)
{
    for (int i = 0; i < CROWD; i++)
        crowd_spawn(crowd);
}

static void assert_allocation_collects(void)
{
    struct crowd *crowd = crowd_new();
    drop(crowd);
    scrub_stack();
    churn(under_stress() ? 4 * MIB : 64 * MIB);
    assert_most_dead(crowd);
    assert_true(GC_get_heap_size() < 32 * MIB);
}

static void assert_requests_collect(void)
{
    struct crowd *crowd = crowd_new();
    drop(crowd);
    collect();
    assert_most_dead(crowd);
}

static void a_stop_function_may_jump_out(void **state)
{
    GC_INIT();
    GC_set_stop_func(jump_or_go_on);
    collect_until_it_jumps();
    assert_requests_collect();
}

static void a_start_callback_may_jump_out(void **state)
{
    skip_under_stress();
    GC_INIT();
    GC_set_start_callback(jump);
    collect_until_it_jumps();
    assert_allocation_collects();
}

static void the_first_and_last_events_may_jump_out(void **state)
{
    GC_INIT();
    GC_set_on_collection_event(jump_at_event);
    const GC_EventType events[] = {GC_EVENT_START, GC_EVENT_RECLAIM_END, GC_EVENT_END};
    for (size_t i = 0; i < COUNT(events); i++) {
        chosen_event = events[i];
        collect_until_it_jumps();
        assert_requests_collect();
    }
}

static NOINLINE void add_toggle_refs(struct crowd *crowd)
{
    for (int i = 0; i < CROWD; i++)
        GC_toggleref_add(crowd_spawn(crowd), 1);
}

static void a_toggle_function_may_jump_out(void **state)
{
    GC_INIT();
    GC_set_toggleref_func(jump_or_keep);
    struct crowd *held = crowd_new();
    add_toggle_refs(held);
    collect_until_it_jumps();
    assert_requests_collect();
    assert_all_live(held);
}

static NOINLINE void drop_finalizable(bool cyclic)
{
    GC_disable();
    for (int i = 0; i < CROWD; i++) {
        void **object = GC_malloc(32);
        *object = cyclic ? object : NULL;
        GC_register_finalizer(object, ignore, NULL, NULL, NULL);
    }
    GC_enable();
}

static void a_notifier_may_jump_out(void **state)
{
    GC_set_finalize_on_demand(1);
    GC_INIT();
    GC_set_finalizer_notifier(jump);
    drop_finalizable(false);
    collect_until_it_jumps();
    assert_in_range(GC_invoke_finalizers(), MOST, CROWD);
    assert_requests_collect();
}

/* These two leave libgc in the middle of marking from finalizable objects. */
static void callbacks_about_finalizers_may_jump_out(void **state)
{
    skip_on_stock();
    GC_INIT();
    GC_set_await_finalize_proc(jump_for_object);
    drop_finalizable(false);
    collect_until_it_jumps();
    assert_requests_collect();

    GC_set_warn_proc(jump_on_warning);
    drop_finalizable(true);
    collect_until_it_jumps();
    assert_requests_collect();
}

static NOINLINE void drop_finalized(GC_finalization_proc function)
{
    static struct GC_finalizer_closure closure;
    closure.proc = function;
    GC_init_finalized_malloc();
    GC_disable();
    for (int i = 0; i < CROWD; i++)
        assert_non_null(GC_finalized_malloc(64, &closure));
    GC_enable();
}

static void a_closure_may_jump_out_and_the_rest_still_run(void **state)
{
    GC_INIT();
    drop_finalized(count_and_jump);
    collect_until_it_jumps();
    assert_allocation_collects();
    /* libgc runs the one that jumped again. */
    assert_in_range(closures_run, MOST, CROWD + !on_midden());
}

static void *collect_in_thread(void *unused)
{
    GC_gcollect();
    return NULL;
}

static void a_thread_may_start_after_a_jump(void **state)
{
    alarm(60);
    GC_INIT();
    GC_set_start_callback(jump);
    collect_until_it_jumps();
    GC_word before = GC_get_gc_no();
    pthread_t thread;
    assert_int_equal(GC_pthread_create(&thread, NULL, collect_in_thread, NULL), 0);
    assert_int_equal(GC_pthread_join(thread, NULL), 0);
    assert_true(GC_get_gc_no() > before);
}

static void collect_inside_the_first(void *object, void *unused)
{
    memset(object, 1, 64);
    if (!closures_run++)
        GC_gcollect();
    assert_true(all_bytes_are(object, 64, 1));
}

static void a_closure_that_loses_the_lock_may_still_return(void **state)
{
    skip_on_stock();
    GC_INIT();
    drop_finalized(collect_inside_the_first);
    collect();
    assert_requests_collect();
    assert_in_range(closures_run, MOST, CROWD);
}

static void allocate_with_the_lock(void *unused)
{
    GC_INIT();
    GC_alloc_lock();
    for (int i = 0; i < 100; i++)
        require(GC_malloc_atomic(MIB));
}

static void a_lock_that_stops_all_collection_is_reported(void **state)
{
    skip_on_stock();
    struct outcome outcome = run_in_child(allocate_with_the_lock, NULL);
    assert_int_equal(outcome.status, 0);
    assert_true(has_message(outcome.errors, "nothing is being collected"));
}

static void *jump_from_locked_call(void *unused)
{
    jump();
    return NULL;
}

static void a_locked_call_may_jump_out(void **state)
{
    GC_INIT();
    jumps_left = 1;
    if (!setjmp(escape))
        GC_call_with_alloc_lock(jump_from_locked_call, NULL);
    assert_int_equal(jumps_left, 0);
    assert_allocation_collects();
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_stop_function_may_jump_out),
        cmocka_unit_test(a_start_callback_may_jump_out),
        cmocka_unit_test(the_first_and_last_events_may_jump_out),
        cmocka_unit_test(a_toggle_function_may_jump_out),
        cmocka_unit_test(a_notifier_may_jump_out),
        cmocka_unit_test(callbacks_about_finalizers_may_jump_out),
        cmocka_unit_test(a_closure_may_jump_out_and_the_rest_still_run),
        cmocka_unit_test(a_thread_may_start_after_a_jump),
        cmocka_unit_test(a_closure_that_loses_the_lock_may_still_return),
        cmocka_unit_test(a_lock_that_stops_all_collection_is_reported),
        cmocka_unit_test(a_locked_call_may_jump_out),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
