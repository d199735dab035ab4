/* Weak tables that read and set marks in a collection's events. */
#include "libgc/contract.h"

#include <gc/gc_disclaim.h>
#include <signal.h>
#include <unistd.h>

enum { OBJECT_BYTES = 48, FILLING = 7 };

static uintptr_t weak_table[CROWD];
static void *volatile kept[CROWD];
static GC_EventType chosen_event;
static size_t unmarked, finalized;

static void count(void *object, void *unused)
{
    finalized++;
}

static NOINLINE void fill_table(int kind, GC_finalization_proc finalizer)
{
    GC_disable();
    for (int i = 0; i < CROWD; i++) {
        void *object = memset(GC_generic_malloc(OBJECT_BYTES, kind), FILLING, OBJECT_BYTES);
        GC_register_finalizer(object, finalizer, NULL, NULL, NULL);
        weak_table[i] = hide(object);
    }
    GC_enable();
}

static void save_unmarked(GC_EventType event)
{
    for (int i = 0; event == chosen_event && i < CROWD; i++) {
        unmarked += !GC_is_marked(reveal(weak_table[i]));
        GC_set_mark_bit(kept[i] = reveal(weak_table[i]));
    }
}

static void assert_saved_at(GC_EventType event, int kind, GC_finalization_proc finalizer)
{
    fill_table(kind, finalizer);
    chosen_event = event;
    unmarked = 0;
    GC_set_on_collection_event(save_unmarked);
    collect();
    GC_set_on_collection_event(NULL);
    assert_in_range(unmarked, MOST, CROWD);
    assert_int_equal(finalized, 0);
    for (int i = 0; i < 10 * CROWD; i++)
        memset(GC_generic_malloc(OBJECT_BYTES, kind), 0, OBJECT_BYTES);
    for (int i = 0; i < CROWD; i++)
        assert_true(all_bytes_are(kept[i], OBJECT_BYTES, FILLING));
}

static int new_kind(void)
{
    GC_INIT();
    return (int)GC_new_kind(GC_new_free_list(), GC_DS_LENGTH, 0, 1);
}

static void a_mark_saves_an_object_until_reclaiming_starts(void **state)
{
    const GC_EventType events[] = {GC_EVENT_MARK_END, GC_EVENT_PRE_START_WORLD,
                                   GC_EVENT_POST_START_WORLD, GC_EVENT_RECLAIM_START};
    for (size_t i = 0; i < COUNT(events); i++)
        assert_saved_at(events[i], new_kind(), NULL);
    assert_saved_at(GC_EVENT_RECLAIM_START, new_kind(), count);
}

static void *sleep_for_ever(void *unused)
{
    while (pause()) {
    }
    return NULL;
}

static void start_second_thread(void)
{
    pthread_t thread;
    GC_INIT();
    require(GC_pthread_create(&thread, NULL, sleep_for_ever, NULL) == 0);
}

static void with_threads_it_does_until_they_resume(void **state)
{
    start_second_thread();
    assert_saved_at(GC_EVENT_PRE_START_WORLD, new_kind(), count);
}

/* libgc also calls this for free cells. */
static int count_disclaimed(void *object)
{
    finalized += all_bytes_are(object, OBJECT_BYTES, FILLING);
    return 0;
}

static void or_until_the_object_is_disclaimed(void **state)
{
    start_second_thread();
    int kind = new_kind();
    GC_register_disclaim_proc(kind, count_disclaimed, 0);
    assert_saved_at(GC_EVENT_RECLAIM_START, kind, NULL);
}

static void mark_too_late(void)
{
    start_second_thread();
    assert_saved_at(GC_EVENT_RECLAIM_START, new_kind(), NULL);
}

static void a_mark_that_cannot_save_its_object_aborts(void **state)
{
    skip_on_stock();
    assert_contains(expect_ending(mark_too_late, SIGABRT), "GC_set_mark_bit came too late");
}

static void keep_a_block_from_malloc(GC_EventType event)
{
    static size_t count;
    if (event == GC_EVENT_RECLAIM_START && count < CROWD)
        kept[count++] = memset(malloc(OBJECT_BYTES), FILLING, OBJECT_BYTES);
}

/* Also run with the collector behind malloc. */
static void reclaiming_may_start_with_a_call_to_malloc(void **state)
{
    GC_INIT();
    GC_set_on_collection_event(keep_a_block_from_malloc);
    for (int i = 0; i < CROWD; i++) {
        GC_gcollect();
        for (int j = 0; j < CROWD; j++)
            opaque(calloc(1, OBJECT_BYTES));
    }
    for (int i = 0; i < CROWD; i++)
        assert_true(all_bytes_are(kept[i], OBJECT_BYTES, FILLING));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_mark_saves_an_object_until_reclaiming_starts),
        cmocka_unit_test(with_threads_it_does_until_they_resume),
        cmocka_unit_test(or_until_the_object_is_disclaimed),
        cmocka_unit_test(a_mark_that_cannot_save_its_object_aborts),
        cmocka_unit_test(reclaiming_may_start_with_a_call_to_malloc),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
