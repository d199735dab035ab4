/* What holds an object: roots, hooks and inner addresses. */
#include "libgc/contract.h"

/* In no header, but ECL assigns it. */
extern GC_push_other_roots_proc GC_push_other_roots;

enum { TABLE_BYTES = CROWD * sizeof(void *) };

static void *statics[CROWD];
static void **pushed, **pushed_eagerly, **pushed_conditionally, **marked;
static GC_push_other_roots_proc previous_hook;
static int failures;

static NOINLINE struct crowd *fill(void **table, size_t offset)
{
    struct crowd *crowd = crowd_new();
    for (int i = 0; i < CROWD; i++)
        table[i] = (char *)crowd_spawn(crowd) + offset;
    return crowd;
}

static void **new_table(void)
{
    return calloc(CROWD + 1, sizeof(void *));
}

static void any_inner_address_or_the_end_holds_an_object(void **state)
{
    void **volatile inner = GC_malloc(TABLE_BYTES);
    struct crowd *by_inner = fill(inner, 37), *by_end = fill(statics, 64);
    collect();
    assert_all_live(by_inner);
    assert_all_live(by_end);
    GC_reachable_here(inner);
}

static void without_interior_pointers_only_stacks_and_displacements_do(void **state)
{
    GC_all_interior_pointers = 0;
    GC_INIT();
    GC_register_displacement(3);
    void **volatile table = GC_malloc(2 * TABLE_BYTES);
    void *on_stack[CROWD];
    struct crowd *displaced = fill(table, 3), *inner = fill(table + CROWD, 24);
    struct crowd *from_static = fill(statics, 24), *from_stack = fill(on_stack, 24);
    collect();
    assert_all_live(displaced);
    assert_all_live(from_stack);
    assert_most_dead(inner);
    assert_most_dead(from_static);
    GC_reachable_here(table);
    GC_reachable_here(on_stack);
}

static void interior_pointers_can_be_turned_on_late(void **state)
{
    GC_set_all_interior_pointers(0);
    GC_INIT();
    struct crowd *crowd = fill(statics, 0);
    GC_set_all_interior_pointers(1);
    assert_true(GC_get_all_interior_pointers());
    for (int i = 0; i < CROWD; i++)
        statics[i] = (char *)statics[i] + 24;
    collect();
    assert_all_live(crowd);
}

static void added_roots_hold_until_wholly_removed(void **state)
{
    void **table = new_table();
    GC_add_roots(table, (char *)(table + CROWD) + 3);
    GC_add_roots(table, table + CROWD);
    struct crowd *crowd = fill(table, 0);
    GC_remove_roots(table + 1, table + CROWD);
    collect();
    assert_all_live(crowd);
    assert_false(GC_is_tmp_root(table));
    GC_remove_roots(table, table + CROWD + 1);
    collect();
    assert_most_dead(crowd);
}

static void clearing_roots_leaves_static_data(void **state)
{
    void **table = new_table();
    GC_add_roots(table, table + CROWD);
    struct crowd *added = fill(table, 0), *in_statics = fill(statics, 0);
    GC_clear_roots();
    collect();
    assert_most_dead(added);
    assert_all_live(in_statics);
    assert_true(GC_is_tmp_root(statics));
}

static void no_dls_drops_static_data(void **state)
{
    GC_INIT();
    GC_no_dls = 1;
    GC_clear_roots();
    assert_true(GC_get_no_dls());
    void **table = new_table();
    GC_add_roots(table, table + CROWD);
    struct crowd *added = fill(table, 0), *in_statics = fill(statics, 0);
    collect();
    assert_all_live(added);
    assert_most_dead(in_statics);
}

static void excluded_data_is_no_root(void **state)
{
    GC_INIT();
    GC_exclude_static_roots(statics, statics + CROWD);
    struct crowd *crowd = fill(statics, 0);
    collect();
    assert_most_dead(crowd);
}

static void exclusions_can_be_cleared(void **state)
{
    skip_on_stock(); /* which then searches its own tables, and crashes */
    GC_exclude_static_roots(statics, statics + CROWD);
    GC_clear_exclusion_table();
    struct crowd *crowd = fill(statics, 0);
    collect();
    assert_all_live(crowd);
}

static int reject_statics(const char *name, void *start, size_t size)
{
    assert_non_null(name);
    return (uintptr_t)statics - (uintptr_t)start >= size;
}

static void a_filter_chooses_the_segments(void **state)
{
    GC_register_has_static_roots_callback(reject_statics);
    GC_INIT();
    struct crowd *crowd = fill(statics, 0);
    collect();
    assert_most_dead(crowd);
}

static void push_tables(void)
{
    GC_push_all(pushed, pushed + CROWD);
    GC_push_all_eager(pushed_eagerly, pushed_eagerly + CROWD);
    GC_push_conditional(pushed_conditionally, pushed_conditionally + CROWD, 1);
    for (int i = 0; i < CROWD && marked[i]; i++) {
        GC_set_mark_bit(marked[i]);
        assert_true(GC_is_marked(marked[i]));
        GC_clear_mark_bit(marked[i]);
        assert_false(GC_is_marked(marked[i]));
        GC_set_mark_bit(marked[i]);
    }
    GC_push_finalizer_structures();
    previous_hook();
}

static void a_root_hook_pushes_ranges_and_sets_marks(void **state)
{
    GC_set_all_interior_pointers(0);
    GC_INIT();
    pushed = new_table();
    pushed_eagerly = new_table();
    pushed_conditionally = new_table();
    marked = new_table();
    previous_hook = GC_push_other_roots;
    assert_ptr_equal(previous_hook, GC_get_push_other_roots());
    GC_push_other_roots = push_tables;

    struct crowd *crowds[] = {fill(pushed, 0), fill(pushed_eagerly, 24),
                              fill(pushed_conditionally, 0), fill(marked, 0)};
    collect();
    for (int i = 0; i < 4; i++)
        assert_all_live(crowds[i]);
    GC_set_push_other_roots(previous_hook);
    collect();
    for (int i = 0; i < 4; i++)
        assert_most_dead(crowds[i]);
}

static void count_tagged(void *object, size_t size, void *count)
{
    *(size_t *)count += size == 80 && *(uintptr_t *)object == 0x7a66ed;
}

static NOINLINE void make_tagged(void)
{
    for (int i = 0; i < 2 * CROWD; i++) {
        uintptr_t *object = GC_malloc(64);
        *object = 0x7a66ed;
        statics[i / 2] = object;
    }
}

static void reachable_objects_can_be_listed(void **state)
{
    make_tagged();
    collect();
    size_t count = 0;
    GC_alloc_lock();
    GC_enumerate_reachable_objects_inner(count_tagged, &count);
    assert_true(GC_is_marked(statics[0]));
    GC_alloc_unlock();
    assert_in_range(count, CROWD, CROWD + CROWD / 10);
}

static void count_failure(void *pointer)
{
    (void)pointer;
    failures++;
}

static void count_pair_failure(void *first, void *second)
{
    (void)second;
    count_failure(first);
}

static void pointer_checks_pass_good_pointers_and_report_bad(void **state)
{
    GC_set_all_interior_pointers(0);
    GC_INIT();
    GC_register_displacement(8);
    GC_same_obj_print_proc = count_pair_failure;
    GC_is_valid_displacement_print_proc = count_failure;
    GC_is_visible_print_proc = count_failure;
    char *object = GC_malloc(64), *other = GC_malloc(64);
    void *cursor = object;

    assert_ptr_equal(GC_same_obj(object + 63, object), object + 63);
    assert_ptr_equal(GC_same_obj(&failures, statics), &failures);
    assert_ptr_equal(GC_is_valid_displacement(object + 8), object + 8);
    assert_ptr_equal(GC_is_visible(statics), statics);
    assert_ptr_equal(GC_is_visible(object), object);
    assert_ptr_equal(GC_pre_incr(&cursor, 8), object + 8);
    assert_ptr_equal(GC_post_incr(&cursor, -8), object + 8);
    assert_ptr_equal(cursor, object);
    GC_ptr_store_and_dirty(object, other);
    assert_ptr_equal(*(void **)object, other);
    assert_ptr_equal(GC_clear_stack(object), object);
    assert_int_equal(failures, 0);

    GC_same_obj(object, other);
    GC_same_obj(object, statics);
    GC_is_valid_displacement(object + 24);
    GC_pre_incr(&cursor, 24);
    GC_is_visible(object + 1);
    assert_int_equal(failures, 5);
}

static void compare_two_objects(void)
{
    GC_same_obj(GC_malloc(8), GC_malloc(8));
}

static void a_failed_check_aborts_by_default(void **state)
{
    assert_contains(expect_ending(compare_two_objects, SIGABRT), "GC_same_obj");
}

static void count_object(void *object, size_t bytes, void *counter)
{
    *(size_t *)counter += bytes == 208;
}

static void *toggle_mark(void *object)
{
    size_t listed = 0;
    GC_enumerate_reachable_objects_inner(count_object, &listed);
    /* Newer libgc also lists a free neighbour. */
    assert_in_range(listed, 1, on_midden() ? 1 : 2);
    assert_true(GC_is_marked(object));
    GC_clear_mark_bit(object);
    assert_false(GC_is_marked(object));
    GC_set_mark_bit(object);
    assert_true(GC_is_marked(object));
    GC_clear_mark_bit(object);
    return object;
}

static void marks_can_be_changed_between_collections(void **state)
{
    GC_INIT();
    void *volatile object = GC_generic_malloc(200, (int)GC_new_kind(GC_new_free_list(), 0, 0, 1));
    for (int round = 0; round < 2; round++) {
        collect();
        GC_call_with_alloc_lock(toggle_mark, object);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_inner_address_or_the_end_holds_an_object),
        cmocka_unit_test(without_interior_pointers_only_stacks_and_displacements_do),
        cmocka_unit_test(interior_pointers_can_be_turned_on_late),
        cmocka_unit_test(added_roots_hold_until_wholly_removed),
        cmocka_unit_test(clearing_roots_leaves_static_data),
        cmocka_unit_test(no_dls_drops_static_data),
        cmocka_unit_test(excluded_data_is_no_root),
        cmocka_unit_test(exclusions_can_be_cleared),
        cmocka_unit_test(a_filter_chooses_the_segments),
        cmocka_unit_test(a_root_hook_pushes_ranges_and_sets_marks),
        cmocka_unit_test(reachable_objects_can_be_listed),
        cmocka_unit_test(pointer_checks_pass_good_pointers_and_report_bad),
        cmocka_unit_test(a_failed_check_aborts_by_default),
        cmocka_unit_test(marks_can_be_changed_between_collections),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
