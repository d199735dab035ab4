/* Custom kinds, mark procedures, and typed and gcj allocation. */
#include "libgc/contract.h"

#include <gc/gc_gcj.h>
#include <gc/gc_typed.h>

enum { WORD = sizeof(GC_word), ENVIRONMENT = 77 };

/* Marks the first and third words. */
#define FIRST_AND_THIRD ((GC_word)5 << (GC_WORDSZ - 3) | GC_DS_BITMAP)

struct type {
    void *unused;
    GC_word descriptor;
};

static void **volatile holders[CROWD];
static int kind;
static GC_descr descriptor;
static struct type type;
static void **off_heap;
static pthread_t main_thread;
static int calls_elsewhere;

static NOINLINE void fill(void **(*make)(void), size_t word, struct crowd *crowd)
{
    for (int i = 0; i < CROWD; i++) {
        if (make)
            holders[i] = make();
        holders[i][word] = crowd_spawn(crowd);
    }
}

/* Asserts that objects from `make` hold what is in one word, and not what is in another. */
static void assert_layout(void **(*make)(void), size_t pointer_word, size_t data_word)
{
    struct crowd *held = crowd_new(), *ignored = crowd_new();
    fill(make, pointer_word, held);
    fill(NULL, data_word, ignored);
    collect();
    assert_all_live(held);
    assert_most_dead(ignored);
}

static void use_kind(GC_word template, int adds_size)
{
    GC_INIT();
    kind = (int)GC_new_kind(GC_new_free_list(), template, adds_size, 1);
}

static void **make_of_kind(void)
{
    return GC_generic_malloc(7 * WORD, kind);
}

static void a_length_descriptor_covers_a_prefix(void **state)
{
    use_kind(2 * WORD | GC_DS_LENGTH, 0);
    assert_layout(make_of_kind, 1, 2);
    use_kind(-3 * WORD, 1);
    assert_layout(make_of_kind, 4, 5);
}

static void a_bitmap_descriptor_starts_at_the_top_bit(void **state)
{
    use_kind(FIRST_AND_THIRD, 0);
    assert_layout(make_of_kind, 0, 1);
    assert_layout(make_of_kind, 2, 3);
}

static void **make_self_describing(void)
{
    void **object = make_of_kind();
    object[1] = (void *)FIRST_AND_THIRD;
    return object;
}

static void a_descriptor_may_be_in_the_object(void **state)
{
    use_kind(WORD | GC_DS_PER_OBJECT, 0);
    assert_layout(make_self_describing, 2, 3);
}

static struct GC_ms_entry *mark_third_word(GC_word *object, struct GC_ms_entry *top,
                                           struct GC_ms_entry *limit, GC_word environment)
{
    assert_int_equal(environment, ENVIRONMENT);
    calls_elsewhere += !pthread_equal(pthread_self(), main_thread);
    return GC_MARK_AND_PUSH((void *)object[2], top, limit, (void **)&object[2]);
}

static void a_mark_procedure_chooses_the_words(void **state)
{
    GC_INIT();
    GC_alloc_lock();
    GC_word procedure = GC_MAKE_PROC(GC_new_proc_inner(mark_third_word), ENVIRONMENT);
    kind = (int)GC_new_kind_inner(GC_new_free_list_inner(), procedure, 0, 1);
    GC_alloc_unlock();
    assert_layout(make_of_kind, 2, 1);
    assert_int_equal(GC_get_kind_and_size(GC_realloc(holders[0], 500), NULL), kind);
}

static void a_single_threaded_client_marks_in_its_own_thread(void **state)
{
    skip_under_stress();
    main_thread = pthread_self();
    GC_INIT();
    use_kind(GC_MAKE_PROC(GC_new_proc(mark_third_word), ENVIRONMENT), 0);
    for (int i = 0; i < CROWD * 3000; i++) {
        void **object = make_of_kind();
        object[2] = holders[i % CROWD];
        holders[i % CROWD] = object;
    }
    collect();
    collect();
    assert_int_equal(calls_elsewhere, 0);
}

enum { OFF_HEAP_WORDS = 100000 };

static struct GC_ms_entry *mark_off_heap(GC_word *object, struct GC_ms_entry *top,
                                         struct GC_ms_entry *limit, GC_word environment)
{
    (void)environment;
    for (size_t i = 0; object[1] && i < OFF_HEAP_WORDS; i++)
        top = GC_MARK_AND_PUSH(off_heap[i], top, limit, NULL);
    return top;
}

static void a_mark_procedure_may_push_without_bound(void **state)
{
    GC_INIT();
    use_kind(GC_MAKE_PROC(GC_new_proc(mark_off_heap), 0), 0);
    off_heap = calloc(OFF_HEAP_WORDS, sizeof *off_heap);
    holders[0] = make_of_kind();
    holders[0][1] = (void *)1;
    struct crowd *crowd = crowd_new();
    GC_disable();
    for (size_t i = 0; i < OFF_HEAP_WORDS; i++) {
        void **link = off_heap[i] = GC_malloc(WORD);
        *link = i % (OFF_HEAP_WORDS / CROWD) ? NULL : crowd_spawn(crowd);
    }
    GC_enable();
    collect();
    assert_all_live(crowd);
}

static void describe(size_t words, size_t first, size_t second)
{
    GC_word bitmap[4] = {0};
    GC_set_bit(bitmap, first);
    GC_set_bit(bitmap, second);
    descriptor = GC_make_descriptor(bitmap, words);
}

static void **make_typed(void)
{
    void **object = GC_malloc_explicitly_typed(4 * WORD, descriptor);
    assert_true(all_bytes_are(object, 4 * WORD, 0));
    return object;
}

static void **make_long_typed(void)
{
    return GC_malloc_explicitly_typed(200 * WORD, descriptor);
}

static void **make_huge_typed(void)
{
    return GC_malloc_explicitly_typed_ignore_off_page(40000, descriptor);
}

static void typed_objects_are_exact(void **state)
{
    GC_INIT();
    describe(4, 0, 1);
    assert_int_equal(descriptor, 2 * WORD);
    assert_layout(make_typed, 1, 2);
    describe(4, 0, 2);
    assert_int_equal(descriptor, FIRST_AND_THIRD);
    assert_layout(make_typed, 2, 1);
    assert_layout(make_huge_typed, 0, 3);
    assert_int_equal(GC_make_descriptor((GC_word[]){0}, 5), 0);
}

static void typed_layouts_may_be_longer_than_a_word(void **state)
{
    GC_INIT();
    for (size_t last = 60; last <= 65; last++) {
        describe(last + 1, 1, last);
        assert_layout(make_long_typed, last, last - 1);
    }
    describe(200, 3, 199);
    assert_layout(make_long_typed, 199, 198);
    assert_layout(make_long_typed, 3, 67);
}

static size_t element_count, element_words;

static void **make_array(void)
{
    return GC_calloc_explicitly_typed(element_count, element_words * WORD, descriptor);
}

static void typed_arrays_repeat_their_layout(void **state)
{
    GC_INIT();
    const size_t counts[] = {1, 2, 7, 300};
    describe(3, 1, 1);
    element_words = 3;
    for (size_t i = 0; i < 4; i++) {
        element_count = counts[i];
        assert_layout(make_array, 3 * element_count - 2, 3 * element_count - 1);
    }
    describe(100, 0, 98);
    element_words = 100;
    element_count = 3;
    assert_layout(make_array, 298, 299);

    GC_set_warn_proc(GC_ignore_warn_proc);
    element_count = opaque_size(SIZE_MAX / 8);
    assert_null(make_array());
}

static struct GC_ms_entry *mark_debug_gcj(GC_word *base, struct GC_ms_entry *top,
                                          struct GC_ms_entry *limit, GC_word environment)
{
    assert_int_equal(environment, 1);
    void **object = GC_USR_PTR_FROM_BASE(base);
    return GC_MARK_AND_PUSH(object[3], top, limit, &object[3]);
}

static void **checked_gcj(void **object, int expected_kind)
{
    assert_ptr_equal(object[0], &type);
    assert_int_equal(GC_get_kind_and_size(GC_base(object), NULL), expected_kind);
    return object;
}

static void **make_gcj(void)
{
    return checked_gcj(GC_gcj_malloc(4 * WORD, &type), GC_gcj_kind);
}

static void **make_huge_gcj(void)
{
    return checked_gcj(GC_gcj_malloc_ignore_off_page(40000, &type), GC_gcj_kind);
}

static void **make_debug_gcj(void)
{
    return checked_gcj(GC_debug_gcj_malloc(4 * WORD, &type, GC_EXTRAS), GC_gcj_debug_kind);
}

static void gcj_objects_take_their_layout_from_their_type(void **state)
{
    GC_init_gcj_malloc(GC_GCJ_RESERVED_MARK_PROC_INDEX, (void *)mark_debug_gcj);
    type.descriptor = FIRST_AND_THIRD;
    assert_layout(make_gcj, 2, 3);
    assert_layout(make_huge_gcj, 2, 1);
    assert_layout(make_debug_gcj, 3, 2);
}

static void make_kinds_for_ever(void)
{
    for (int i = 0; i < 1000; i++)
        use_kind(0, 1);
}

static void too_many_kinds_abort(void **state)
{
    assert_contains(expect_ending(make_kinds_for_ever, SIGABRT), "Too many kinds");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_length_descriptor_covers_a_prefix),
        cmocka_unit_test(a_bitmap_descriptor_starts_at_the_top_bit),
        cmocka_unit_test(a_descriptor_may_be_in_the_object),
        cmocka_unit_test(a_mark_procedure_chooses_the_words),
        cmocka_unit_test(a_single_threaded_client_marks_in_its_own_thread),
        cmocka_unit_test(a_mark_procedure_may_push_without_bound),
        cmocka_unit_test(typed_objects_are_exact),
        cmocka_unit_test(typed_layouts_may_be_longer_than_a_word),
        cmocka_unit_test(typed_arrays_repeat_their_layout),
        cmocka_unit_test(gcj_objects_take_their_layout_from_their_type),
        cmocka_unit_test(too_many_kinds_abort),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
