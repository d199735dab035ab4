/* Debug allocation and leak-finding mode. */
#include "libgc/contract.h"

#include <gc/gc_inline.h>
#include <stdio.h>
#include <unistd.h>

#define HERE "source.c", 12

static char *volatile kept[CROWD];
static size_t finalized;

static size_t occurrences(const char *text, const char *part)
{
    size_t count = 0;
    for (; (text = strstr(text, part)); text++)
        count++;
    return count;
}

static const char *errors_of_a_collection(void)
{
    capture_begin(STDERR_FILENO);
    collect();
    return capture_end();
}

static void assert_debug_object(char *object, int kind)
{
    assert_ptr_equal(GC_USR_PTR_FROM_BASE(GC_base(object)), object);
    assert_int_equal((uintptr_t)object % 16, 0);
    assert_int_equal(GC_get_kind_and_size(GC_base(object), NULL), kind);
    object = GC_debug_realloc(memset(object, 4, 24), 5000, HERE);
    assert_true(all_bytes_are(object, 24, 4));
    assert_int_equal(GC_get_kind_and_size(GC_base(object), NULL), kind);
    GC_debug_free(object);
}

static void each_debug_entry_point_puts_a_header_first(void **state)
{
    GC_INIT();
    assert_int_equal(GC_get_debug_header_size(), 32);
    assert_int_equal(GC_debug_header_size, 32);
    capture_begin(STDERR_FILENO);
    assert_debug_object(GC_debug_malloc(24, HERE), GC_I_NORMAL);
    assert_debug_object(GC_debug_malloc_stubborn(24, HERE), GC_I_NORMAL);
    assert_debug_object(GC_debug_malloc_ignore_off_page(24, HERE), GC_I_NORMAL);
    assert_debug_object(GC_debug_malloc_replacement(24), GC_I_NORMAL);
    assert_debug_object(GC_debug_realloc_replacement(NULL, 24), GC_I_NORMAL);
    assert_debug_object(GC_debug_malloc_atomic(24, HERE), GC_I_PTRFREE);
    assert_debug_object(GC_debug_malloc_atomic_ignore_off_page(24, HERE), GC_I_PTRFREE);
    assert_debug_object(GC_debug_generic_or_special_malloc(24, GC_I_PTRFREE, HERE), GC_I_PTRFREE);
    assert_debug_object(GC_debug_malloc_uncollectable(24, HERE), 2);
    assert_debug_object(GC_debug_malloc_atomic_uncollectable(24, HERE), 3);
    assert_string_equal(GC_debug_strdup("midden", HERE), "midden");
    assert_string_equal(GC_debug_strndup("midden", 3, HERE), "mid");
    assert_null(GC_debug_realloc(GC_debug_malloc(8, HERE), 0, HERE));
    GC_debug_free(NULL);
    collect();
    assert_string_equal(capture_end(), "");
}

static NOINLINE struct crowd *keep_debug_objects(void)
{
    struct crowd *crowd = crowd_new();
    for (int i = 0; i < CROWD; i++) {
        char *object = GC_debug_malloc(16, HERE);
        GC_debug_ptr_store_and_dirty(object, crowd_add(crowd, GC_debug_malloc(16, HERE)));
        GC_debug_end_stubborn_change(object);
        kept[i] = object + (i % 2 ? 3 : 0);
    }
    return crowd;
}

static void debug_objects_are_held_without_interior_pointers(void **state)
{
    GC_set_all_interior_pointers(0);
    GC_INIT();
    GC_debug_register_displacement(3);
    struct crowd *crowd = keep_debug_objects();
    collect();
    assert_all_live(crowd);
}

static void overruns_are_reported_with_their_source(void **state)
{
    GC_INIT();
    kept[0] = GC_debug_malloc(16, HERE);
    assert_string_equal(errors_of_a_collection(), "");
    kept[0][16] = 0;
    const char *errors = errors_of_a_collection();
    assert_contains(errors, "smashed");
    assert_contains(errors, "source.c:12");

    capture_begin(STDERR_FILENO);
    GC_debug_free(kept[0]);
    assert_contains(capture_end(), "smashed");
}

static void underruns_are_reported(void **state)
{
    GC_INIT();
    kept[0] = GC_debug_malloc_atomic(16, HERE);
    kept[0][-1] ^= 1;
    assert_contains(errors_of_a_collection(), "smashed");
}

static void a_ruined_source_location_is_not_followed(void **state)
{
    skip_on_stock();
    kept[0] = GC_debug_malloc(16, HERE);
    memset(GC_base(kept[0]), 'x', sizeof(char *));
    kept[0][16] = 0;
    assert_contains(errors_of_a_collection(), "smashed header");
}

static void wrong_frees_are_reported(void **state)
{
    GC_INIT();
    kept[0] = GC_debug_malloc(16, HERE);
    GC_debug_free(kept[0]);
    assert_false(all_bytes_are(kept[0], 16, 0));
    capture_begin(STDERR_FILENO);
    GC_debug_free(kept[0]);
    GC_debug_free(GC_malloc(100));
    const char *errors = capture_end();
    assert_contains(errors, "previously deallocated");
    assert_contains(errors, "debugging info");
}

static void expect_debug_object(void *object, void *data)
{
    assert_ptr_equal(GC_USR_PTR_FROM_BASE(GC_base(object)), object);
    assert_ptr_equal(data, &finalized);
    finalized++;
}

static NOINLINE void drop_debug_finalizable(void)
{
    void (*const registrars[])(void *, GC_finalization_proc, void *, GC_finalization_proc *,
                               void **) = {
        GC_debug_register_finalizer, GC_debug_register_finalizer_ignore_self,
        GC_debug_register_finalizer_no_order, GC_debug_register_finalizer_unreachable};
    for (int i = 0; i < CROWD; i++) {
        void *object = GC_debug_malloc(16, HERE), *data;
        GC_finalization_proc function;
        registrars[i % 4](object, expect_debug_object, &data, NULL, NULL);
        registrars[i % 4](object, expect_debug_object, &finalized, &function, &data);
        assert_true(function == expect_debug_object && data == &data);
    }
}

static void debug_finalizers_get_the_object_not_its_header(void **state)
{
    drop_debug_finalizable();
    collect();
    assert_in_range(finalized, MOST, CROWD);
}

static NOINLINE void leak_free_and_keep(void)
{
    GC_disable();
    for (int i = 0; i < 20; i++) {
        assert_non_null(GC_debug_malloc(10, "leaked.c", i));
        GC_debug_free(GC_debug_malloc(10, "freed.c", i));
        kept[i] = GC_debug_malloc(10, "kept.c", i);
    }
    GC_enable();
}

static void leak_mode_reports_each_lost_object_once(void **state)
{
    GC_set_find_leak(1);
    GC_INIT();
    assert_true(GC_get_find_leak());
    leak_free_and_keep();
    const char *errors = errors_of_a_collection();
    size_t reported = occurrences(errors, "leaked.c:");
    assert_in_range(reported, 17, 20);
    assert_contains(errors, "leaked objects");
    assert_null(strstr(errors, "freed.c"));
    assert_null(strstr(errors, "kept.c"));
    assert_true(reported + occurrences(errors_of_a_collection(), "leaked.c:") <= 20);

    void *slot;
    assert_int_equal(GC_general_register_disappearing_link(&slot, GC_base(kept[0])),
                     GC_UNIMPLEMENTED);
}

static void *allocate_and_free(void *unused)
{
    for (size_t size = 1; size < 100000; size += 1 + size / 4) {
        GC_free(GC_realloc(GC_malloc(size), 3 * size));
        GC_free(GC_malloc_atomic(size));
    }
    return unused;
}

static void leak_mode_is_silent_when_all_is_freed(void **state)
{
    GC_set_find_leak(1);
    GC_INIT();
    capture_begin(STDERR_FILENO);
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, allocate_and_free, NULL), 0);
    allocate_and_free(NULL);
    pthread_join(thread, NULL);
    collect();
    collect();
    assert_string_equal(capture_end(), "");
}

static void describe_widget(void *object, char *text)
{
    (void)object;
    snprintf(text, GC_TYPE_DESCR_LEN, "widget");
}

static void leak_and_exit(void)
{
    setenv("GC_FIND_LEAK", "1", 1);
    GC_INIT();
    leak_free_and_keep();
    exit(0);
}

static void leaks_are_found_at_exit(void **state)
{
    assert_contains(expect_ending(leak_and_exit, 0), "leaked.c:");
    setenv("GC_ABORT_ON_LEAK", "1", 1);
    assert_contains(expect_ending(leak_and_exit, SIGABRT), "leaked.c:");
}

static void a_leak_is_named_by_its_type(void **state)
{
    skip_on_stock();
    GC_set_find_leak(1);
    GC_register_describe_type_fn(GC_I_NORMAL, describe_widget);
    leak_free_and_keep();
    assert_contains(errors_of_a_collection(), "widget");
}

static void debug_objects_are_zero_to_the_end_of_their_last_word(void **state)
{
    GC_INIT();
    for (size_t size = 1; size <= 64; size++) {
        size_t padding = -size % sizeof(GC_word);
        char *fresh = GC_debug_malloc(size, HERE);
        char *shrunk = GC_debug_realloc(memset(GC_debug_malloc(100, HERE), 1, 100), size, HERE);
        assert_true(all_bytes_are(opaque(fresh), size + padding, 0));
        assert_true(all_bytes_are((char *)opaque(shrunk) + size, padding, 0));
    }
    assert_string_equal(errors_of_a_collection(), "");
}

static void never_run(void *object, void *unused)
{
    fail();
}

static NOINLINE void drop_cancelled(void)
{
    for (int i = 0; i < CROWD; i++) {
        void *object = GC_debug_malloc(32, HERE);
        GC_finalization_proc old = NULL;
        GC_debug_register_finalizer(object, never_run, NULL, NULL, NULL);
        GC_register_finalizer(GC_base(object), NULL, NULL, &old, NULL);
        assert_non_null(old);
    }
}

static void a_debug_finalizer_can_be_cancelled_through_its_block(void **state)
{
    GC_INIT();
    drop_cancelled();
    collect();
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_debug_entry_point_puts_a_header_first),
        cmocka_unit_test(debug_objects_are_held_without_interior_pointers),
        cmocka_unit_test(overruns_are_reported_with_their_source),
        cmocka_unit_test(underruns_are_reported),
        cmocka_unit_test(a_ruined_source_location_is_not_followed),
        cmocka_unit_test(wrong_frees_are_reported),
        cmocka_unit_test(debug_finalizers_get_the_object_not_its_header),
        cmocka_unit_test(leak_mode_reports_each_lost_object_once),
        cmocka_unit_test(leak_mode_is_silent_when_all_is_freed),
        cmocka_unit_test(leaks_are_found_at_exit),
        cmocka_unit_test(a_leak_is_named_by_its_type),
        cmocka_unit_test(debug_objects_are_zero_to_the_end_of_their_last_word),
        cmocka_unit_test(a_debug_finalizer_can_be_cancelled_through_its_block),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
