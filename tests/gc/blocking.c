/* What blocking threads may do while the others are stopped. libgc's hooks give the timing. */
#include <midden/precise.h>
#include <stdatomic.h>
#include <unistd.h>

#include "gc/witness.h"

enum { WITNESSES = 100 };
enum step { BEGUN, BLOCKING, MARKING, DONE, FINISHED };

static _Atomic enum step step;
static void *volatile globals[WITNESSES];

static void await_step(enum step wanted)
{
    while (step < wanted)
        usleep(100);
}

static void *take_the_globals(void *unused)
{
    void *volatile taken[WITNESSES];
    for (size_t i = 0; i < WITNESSES; i++) {
        taken[i] = globals[i];
        globals[i] = NULL;
    }
    step = DONE;
    await_step(FINISHED);
    return opaque((void *)taken) ? unused : NULL;
}

static void *start_a_thread_while_marking(void *unused)
{
    step = BLOCKING;
    await_step(MARKING);
    return join_thread(start_thread(take_the_globals, unused));
}

static void *block(void *function)
{
    return gc_call_blocking((void *(*)(void *))function, NULL);
}

static void on_event(GC_EventType event)
{
    if (event == GC_EVENT_MARK_START && step == BLOCKING) {
        step = MARKING;
        await_step(DONE);
    }
}

static void a_thread_that_begins_during_marking_loses_nothing(void **state)
{
    alarm(60);
    for (size_t i = 0; i < WITNESSES; i++)
        witness_place((void *)&globals[i], i);
    pthread_t thread = start_thread(block, start_a_thread_while_marking);
    await_step(BLOCKING);
    GC_set_on_collection_event(on_event);
    gc_collect();
    assert_int_equal(witnesses_alive(0, WITNESSES), WITNESSES);
    collect_thoroughly();
    assert_int_equal(witnesses_alive(0, WITNESSES), WITNESSES);
    step = FINISHED;
    join_thread(thread);
}

static void *note_done(void *unused)
{
    step = DONE;
    return unused;
}

static void *start_a_thread_through_libgc(void *unused)
{
    pthread_t thread;
    step = BLOCKING;
    await_step(MARKING);
    require(GC_pthread_create(&thread, NULL, note_done, NULL) == 0);
    return GC_pthread_join(thread, NULL) == 0 ? unused : NULL;
}

static void *make_a_span(void *unused)
{
    const struct midden_type_info info = {.name = "bytes", .element_size = 1};
    midden_precise_heap *heap = midden_precise_create(NULL, 0);
    const midden_type *bytes_type = midden_type_define(&info, sizeof info);
    require(heap && bytes_type && midden_precise_alloc_array(heap, bytes_type, MIB));
    step = BLOCKING;
    await_step(MARKING);
    require(midden_precise_alloc_array(heap, bytes_type, MIB));
    return note_done(unused);
}

static void require_it_to_wait_for_the_world(void *(*function)(void *))
{
    alarm(60);
    pthread_t thread = start_thread(block, function);
    await_step(BLOCKING);
    GC_stop_world_external();
    step = MARKING;
    sleep_ms(100);
    assert_int_equal(step, MARKING);
    GC_start_world_external();
    join_thread(thread);
    assert_int_equal(step, DONE);
}

static void libgcs_new_thread_waits_for_the_world(void **state)
{
    require_it_to_wait_for_the_world(start_a_thread_through_libgc);
}

/* The stopper walks the spans, and a blocking thread may use a precise heap. */
static void no_span_is_made_while_the_world_is_stopped(void **state)
{
    require_it_to_wait_for_the_world(make_a_span);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_thread_that_begins_during_marking_loses_nothing),
        cmocka_unit_test(libgcs_new_thread_waits_for_the_world),
        cmocka_unit_test(no_span_is_made_while_the_world_is_stopped),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
