/* When collections happen, what they announce, and what they report. */
#include "libgc/contract.h"

#include <gc/gc_inline.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

enum { START_CALLBACK = 100, ROOT_HOOK };

static int events[32];
static size_t event_count;
static GC_push_other_roots_proc previous_hook;
static GC_word announced_heap_bytes;
static void *volatile kept[CROWD];

static void note(int event)
{
    assert_true(event_count < 32);
    events[event_count++] = event;
}

static void note_event(GC_EventType event)
{
    note((int)event);
}

static void note_start(void)
{
    note(START_CALLBACK);
}

static void note_roots(void)
{
    note(ROOT_HOOK);
    previous_hook();
}

static int always_stop(void)
{
    return 1;
}

static int go_on(void)
{
    return 0;
}

static GC_word collections_in_churn(size_t bytes)
{
    GC_word before = GC_get_gc_no();
    churn(bytes);
    return GC_get_gc_no() - before;
}

static void callbacks_come_once_and_in_order(void **state)
{
    static const int expected[] = {
        GC_EVENT_START,           START_CALLBACK,           GC_EVENT_PRE_STOP_WORLD,
        GC_EVENT_POST_STOP_WORLD, GC_EVENT_MARK_START,      ROOT_HOOK,
        GC_EVENT_MARK_END,        GC_EVENT_PRE_START_WORLD, GC_EVENT_POST_START_WORLD,
        GC_EVENT_RECLAIM_START,   GC_EVENT_RECLAIM_END,     GC_EVENT_END};
    GC_INIT();
    GC_set_on_collection_event(note_event);
    GC_set_start_callback(note_start);
    previous_hook = GC_get_push_other_roots();
    GC_set_push_other_roots(note_roots);
    assert_ptr_equal(GC_get_on_collection_event(), note_event);
    assert_ptr_equal(GC_get_start_callback(), note_start);
    GC_word before = GC_gc_no;
    GC_gcollect();
    assert_int_equal(GC_gc_no, before + 1);
    assert_int_equal(event_count * sizeof(int), sizeof expected);
    assert_memory_equal(events, expected, sizeof expected);
}

static void disabling_nests_and_overrides_requests(void **state)
{
    GC_INIT();
    GC_word before = GC_get_gc_no();
    GC_disable();
    GC_disable();
    GC_enable();
    assert_true(GC_is_disabled());
    GC_gcollect();
    assert_false(GC_try_to_collect(go_on));
    churn(32 * MIB);
    assert_int_equal(GC_get_gc_no(), before);
    GC_enable();
    assert_false(GC_is_disabled());

    GC_dont_gc = 1;
    GC_gcollect();
    assert_int_equal(GC_get_gc_no(), before);
    GC_dont_gc = 0;
    GC_gcollect();
    assert_int_equal(GC_collect_a_little(), 0); /* and none is due */
    assert_int_equal(GC_get_gc_no(), before + 1);
}

static void a_stop_function_cancels_a_collection(void **state)
{
    GC_INIT();
    GC_word before = GC_get_gc_no();
    assert_false(GC_try_to_collect(always_stop));
    GC_set_stop_func(always_stop);
    assert_ptr_equal(GC_get_stop_func(), always_stop);
    GC_gcollect();
    assert_int_equal(GC_get_gc_no(), before);
    assert_true(GC_try_to_collect(go_on));
    GC_gcollect_and_unmap();
    assert_int_equal(GC_get_gc_no(), before + 2);
}

static void automatic_collection_can_be_turned_off_until_memory_runs_out(void **state)
{
    GC_INIT();
    GC_set_warn_proc(GC_ignore_warn_proc);
    GC_set_disable_automatic_collection(1);
    assert_true(GC_get_disable_automatic_collection());
    assert_int_equal(collections_in_churn(24 * MIB), 0);
    assert_true(GC_try_to_collect(go_on));
    GC_set_max_heap_size(48 * MIB);
    GC_set_max_retries(1);
    assert_true(collections_in_churn(100 * MIB) > 0);
}

static void asking_for_incremental_mode_loses_nothing(void **state)
{
    skip_on_stock();
    GC_enable_incremental();
    assert_true(GC_is_init_called());
    assert_true(GC_is_incremental_mode());
    assert_int_equal(GC_incremental_protection_needs(), GC_PROTECTS_NONE);
    struct crowd *crowd = crowd_new();
    void **table = kept[0] = GC_malloc(CROWD * sizeof(void *));
    for (int i = 0; i < CROWD; i++) {
        GC_start_incremental_collection();
        table[i] = crowd_spawn(crowd);
        churn(100000);
    }
    assert_all_live(crowd);
}

static void note_heap_size(GC_word bytes)
{
    announced_heap_bytes = bytes;
}

static void an_expanded_heap_is_used_before_collecting(void **state)
{
    GC_INIT();
    GC_set_on_heap_resize(note_heap_size);
    assert_ptr_equal(GC_get_on_heap_resize(), note_heap_size);
    assert_true(GC_expand_hp(64 * MIB));
    assert_true(GC_get_heap_size() >= 64 * MIB);
    assert_true(GC_get_free_bytes() >= 63 * MIB);
    assert_int_equal(announced_heap_bytes, GC_get_heap_size());
    if (!under_stress())
        assert_int_equal(collections_in_churn(48 * MIB), 0);

    kept[0] = GC_malloc_atomic(200 * MIB);
    assert_true(announced_heap_bytes >= 200 * MIB);
    GC_set_warn_proc(GC_ignore_warn_proc);
    assert_false(GC_expand_hp(SIZE_MAX / 2));
    GC_set_max_heap_size(GC_get_heap_size() + MIB);
    assert_false(GC_expand_hp(64 * MIB));
}

static void the_divisor_and_the_least_interval_set_the_pace(void **state)
{
    skip_under_stress();
    for (int i = 0; i < CROWD; i++)
        kept[i] = GC_malloc(100000);
    GC_free_space_divisor = 12;
    collect();
    GC_word eager = collections_in_churn(100 * MIB);
    GC_set_free_space_divisor(1);
    GC_word lazy = collections_in_churn(100 * MIB);
    assert_true(eager > 2 * lazy);
    GC_set_min_bytes_allocd(1000 * MIB);
    collect();
    assert_int_equal(collections_in_churn(100 * MIB), 0);
}

static NOINLINE void fill_and_drop(void)
{
    for (int i = 0; i < 32; i++)
        kept[i] = memset(GC_malloc_atomic(MIB), 1, MIB);
    assert_true(GC_get_memory_use() >= 32 * MIB);
    for (int i = 0; i < 32; i++)
        kept[i] = NULL;
}

static void memory_can_be_given_back(void **state)
{
    fill_and_drop();
    size_t obtained = GC_get_obtained_from_os_bytes();
    assert_true(obtained >= GC_get_heap_size());
    GC_set_force_unmap_on_gcollect(1);
    assert_true(GC_get_force_unmap_on_gcollect());
    collect();
    collect();
    GC_gcollect_and_unmap();
    assert_true(GC_get_heap_size() < 12 * MIB);
    assert_true(GC_get_unmapped_bytes() > 20 * MIB);
    /* In about one run in ten, libgc keeps eight of the blocks. */
    assert_true(GC_get_memory_use() < (on_midden() ? 8 : 12) * MIB);
    assert_true(GC_get_obtained_from_os_bytes() >= obtained);
}

static void the_figures_agree_with_each_other(void **state)
{
    churn(MIB);
    collect();
    GC_disable();
    churn(MIB);
    GC_word heap, free_bytes, unmapped, recent, total;
    GC_get_heap_usage_safe(&heap, &free_bytes, &unmapped, &recent, &total);
    GC_get_heap_usage_safe(NULL, NULL, NULL, NULL, NULL);
    assert_int_equal(heap, GC_get_heap_size());
    assert_int_equal(free_bytes, GC_get_free_bytes());
    assert_int_equal(recent, GC_get_bytes_since_gc());
    assert_int_equal(total, GC_get_total_bytes());
    assert_in_range(recent, MIB * 9 / 10, MIB * 3 / 2);
    assert_in_range(total, 2 * MIB, 3 * MIB);
    assert_true(free_bytes <= heap - MIB * 9 / 10);

    struct {
        struct GC_prof_stats_s known;
        GC_word later;
    } stats;
    assert_int_equal(GC_get_prof_stats(&stats.known, sizeof stats), sizeof stats.known);
    assert_int_equal(stats.later, (GC_word)-1);
    assert_int_equal(stats.known.heapsize_full, heap + unmapped);
    assert_int_equal(stats.known.free_bytes_full, free_bytes + unmapped);
    assert_int_equal(stats.known.allocd_bytes_before_gc, total - recent);
    assert_int_equal(stats.known.gc_no, GC_get_gc_no());
    assert_true(stats.known.bytes_reclaimed_since_gc + stats.known.reclaimed_bytes_before_gc >
                MIB / 2);

    stats.known.free_bytes_full = 7;
    assert_int_equal(GC_get_prof_stats_unsafe(&stats.known, sizeof(GC_word)), sizeof(GC_word));
    assert_int_equal(stats.known.free_bytes_full, 7);
}

static void dawdle(void)
{
    usleep(20000);
    previous_hook();
}

static void collection_time_is_measured_on_request(void **state)
{
    GC_INIT();
    previous_hook = GC_get_push_other_roots();
    GC_set_push_other_roots(dawdle);
    collect();
    assert_int_equal(GC_get_full_gc_total_time(), 0);
    GC_start_performance_measurement();
    collect();
    assert_true(GC_get_full_gc_total_time() >= 19);
}

static void ignore(void *object, void *data)
{
    (void)object;
    (void)data;
}

static void dumps_go_to_standard_output(void **state)
{
    char address[32];
    void *link = kept[0] = GC_malloc(40);
    GC_register_finalizer(kept[1] = GC_malloc(40), ignore, NULL, NULL, NULL);
    GC_general_register_disappearing_link(&link, link);
    capture_begin(STDOUT_FILENO);
    GC_dump();
    GC_dump_named("100% mine");
    const char *text = capture_end();
    assert_contains(text, "GC Dump collection #");
    assert_contains(text, "GC Dump 100% mine");

    capture_begin(STDOUT_FILENO);
    GC_dump_finalization();
    text = capture_end();
    for (int i = 0; i < 2; i++) {
        snprintf(address, sizeof address, "%p", kept[i]);
        assert_contains(text, address);
    }

    capture_begin(STDOUT_FILENO);
    GC_dump_regions();
    GC_print_free_list(GC_I_NORMAL, 3);
    assert_contains(capture_end(), "0x");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(callbacks_come_once_and_in_order),
        cmocka_unit_test(disabling_nests_and_overrides_requests),
        cmocka_unit_test(a_stop_function_cancels_a_collection),
        cmocka_unit_test(automatic_collection_can_be_turned_off_until_memory_runs_out),
        cmocka_unit_test(asking_for_incremental_mode_loses_nothing),
        cmocka_unit_test(an_expanded_heap_is_used_before_collecting),
        cmocka_unit_test(the_divisor_and_the_least_interval_set_the_pace),
        cmocka_unit_test(memory_can_be_given_back),
        cmocka_unit_test(the_figures_agree_with_each_other),
        cmocka_unit_test(collection_time_is_measured_on_request),
        cmocka_unit_test(dumps_go_to_standard_output),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
