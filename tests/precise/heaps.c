/* What a precise heap promises about allocating, moving, roots, pins and hashes. */
#include <midden/gc.h>

#include "objects.h"

IN_BOTH_MODES(objects_move_and_keep_sharing_and_cycles)
{
    struct pair *ring = countdown(heap, 3);
    MIDDEN_HOLD(heap, ring);
    midden_precise_store(heap, ring, &ring->first, ring->rest);
    midden_precise_store(heap, ring->rest->rest, &ring->rest->rest->rest, ring);
    uintptr_t before = hide(ring);
    collect(heap);
    assert_ptr_not_equal(ring, reveal(before));
    assert_ptr_equal(ring->first, ring->rest);
    assert_ptr_equal(ring->rest->rest->rest, ring);
    assert_int_equal(stats_of(heap).live_bytes, 3 * 32);
}

static void copying_compacts_breadth_first(void **state)
{
    midden_precise_heap *heap = NEW_HEAP(.mode = MIDDEN_PRECISE_COPYING);
    struct pair *top = countdown(heap, 3);
    MIDDEN_HOLD(heap, top);
    make_garbage(heap, KIB);
    struct pair *side = countdown(heap, 2);
    top->first = side;
    collect(heap);
    const void *order[] = {top, top->first, top->rest, top->first->rest, top->rest->rest};
    for (size_t i = 0; i < COUNT(order); i++)
        assert_ptr_equal(order[i], (char *)top + 32 * i);
}

IN_BOTH_MODES(every_length_comes_zeroed_and_survives)
{
    void **kept = midden_precise_alloc_array(heap, vector_type, 300);
    MIDDEN_HOLD(heap, kept);
    for (size_t round = 0; round < 3; round++) {
        for (size_t i = 0; i < 300; i++) {
            size_t length = i < 100 ? i : i * i;
            void *bytes = midden_precise_alloc_array(heap, bytes_type, length);
            assert_true(all_bytes_are(bytes, length, 0));
            pattern_fill(bytes, length, i);
            midden_precise_store(heap, kept, &kept[i], bytes);
        }
    }
    collect(heap);
    for (size_t i = 0; i < 300; i++) {
        assert_int_equal(midden_length_of(kept[i]), i < 100 ? i : i * i);
        assert_true(pattern_holds(kept[i], midden_length_of(kept[i]), i));
    }
}

IN_BOTH_MODES(empty_objects_stay_distinct)
{
    enum { LENGTH = 100000 };
    const midden_type *empty = DEFINE_TYPE(.name = "empty");
    void **kept = midden_precise_alloc_array(heap, vector_type, LENGTH);
    MIDDEN_HOLD(heap, kept);
    for (size_t i = 0; i < LENGTH; i++) {
        void *object = midden_precise_alloc(heap, empty);
        midden_precise_store(heap, kept, &kept[i], object);
    }
    collect(heap);
    for (size_t i = 1; i < LENGTH; i++)
        require(kept[i] != kept[i - 1] && midden_type_of(kept[i]) == empty);
}

IN_BOTH_MODES(large_objects_stay_put_and_are_freed)
{
    struct pair *small = countdown(heap, 2);
    MIDDEN_HOLD(heap, small);
    struct pair **large = midden_precise_alloc_array(heap, vector_type, MIB);
    MIDDEN_HOLD(heap, large);
    large[MIB - 1] = small;
    small = NULL;
    uintptr_t before = hide(large);
    make_garbage(heap, 4 * MIB);
    collect(heap);
    assert_ptr_equal(large, reveal(before));
    assert_true(counts_down(large[MIB - 1], 2));
    large = NULL;
    for (size_t i = 0; i < 100; i++)
        assert_non_null(midden_precise_alloc_array(heap, bytes_type, MIB));
    require_at_most(stats_of(heap).peak_heap_bytes, 32 * MIB);
    collect(heap);
    assert_int_equal(stats_of(heap).live_bytes, 0);
}

IN_BOTH_MODES(a_long_list_needs_no_stack)
{
    struct pair *list = countdown(heap, 1000000);
    MIDDEN_HOLD(heap, list);
    collect(heap);
    assert_true(counts_down(list, 1000000));
}

IN_BOTH_MODES(immediates_and_foreign_pointers_are_left_alone)
{
    static long global;
    midden_precise_heap *other = NEW_HEAP(0);
    struct pair *foreign = countdown(other, 1);
    MIDDEN_HOLD(other, foreign);
    collect(other);
    void **vector = midden_precise_alloc_array(heap, vector_type, 5);
    MIDDEN_HOLD(heap, vector);
    void *words[] = {(char *)vector + 1, (char *)vector + 4, &global, foreign,
                     (void *)((uintptr_t)vector | UINT64_C(0x7ff8) << 48)};
    memcpy(vector, words, sizeof words);
    collect(heap);
    assert_memory_equal(vector, words, sizeof words);
    foreign = NULL;
    collect(other);
    assert_int_equal(stats_of(other).live_bytes, 0);
    midden_precise_destroy(other);
    collect(heap);
}

/* The conservative collector's blocks come from the same pages, and start where a span ends. */
static void a_pointer_to_the_next_page_marks_nothing(void **state)
{
    enum { BLOCKS = 40, EACH = 5000 };
    midden_precise_heap *heap = NEW_HEAP(0);
    void **blocks = midden_precise_alloc_array(heap, vector_type, BLOCKS + 1);
    MIDDEN_HOLD(heap, blocks);
    for (size_t i = 0; i < BLOCKS; i++) {
        for (size_t number = i * EACH + 1; number <= (i + 1) * EACH; number++) {
            struct pair *list = cons(heap, number, blocks[BLOCKS]);
            midden_precise_store(heap, blocks, &blocks[BLOCKS], list);
        }
        require(!midden_precise_collect(heap, MIDDEN_PRECISE_MINOR));
        midden_precise_store(heap, blocks, &blocks[i], midden_gc_alloc_uncollectable(128 * KIB));
    }
    collect(heap);
    require_at_least(stats_of(heap).live_bytes, BLOCKS * EACH * 32);
    assert_true(counts_down(blocks[BLOCKS], BLOCKS * EACH));
}

static void strings_are_promoted_side_by_side(void **state)
{
    midden_precise_heap *heap = NEW_HEAP(0);
    static char *strings[20];
    require(!midden_precise_add_roots(heap, strings, COUNT(strings)));
    for (size_t i = 0; i < COUNT(strings); i++)
        strings[i] = midden_precise_alloc_array(heap, bytes_type, 72 + 16 * i);
    collect(heap);
    for (size_t i = 1; i < COUNT(strings); i++)
        assert_ptr_equal(strings[i], strings[i - 1] + 64 + 16 * i);
}

static void so_are_the_shortest_once_strings_die_in_order(void **state)
{
    enum { SLOTS = 50000 };
    static char *strings[SLOTS];
    midden_precise_heap *heap = NEW_HEAP(0);
    require(!midden_precise_add_roots(heap, strings, SLOTS));
    for (size_t i = 0; i < 8 * SLOTS; i++)
        strings[i % SLOTS] = midden_precise_alloc_array(heap, bytes_type, 8 + i % 2 * 32);
    size_t neighbours = 0;
    for (size_t i = 0; i < SLOTS; i += 2)
        neighbours += strings[i + 1] == strings[i] + 16;
    require_at_least(neighbours, SLOTS / 4);
}

static void strings_that_die_at_random_leave_holes_that_are_reused(void **state)
{
    enum { SLOTS = 20000 };
    static void *strings[SLOTS];
    uint64_t seed = test_seed();
    midden_precise_heap *heap = NEW_HEAP(.nursery_bytes = 64 * KIB);
    require(!midden_precise_add_roots(heap, strings, SLOTS));
    for (size_t i = 0; i < 25 * SLOTS; i++) {
        size_t slot = i < SLOTS ? i : random_below(&seed, SLOTS);
        require(i < SLOTS || pattern_holds(strings[slot], midden_length_of(strings[slot]), slot));
        size_t length = 1 + random_below(&seed, 248);
        strings[slot] = midden_precise_alloc_array(heap, bytes_type, length);
        pattern_fill(strings[slot], length, slot);
    }
    collect(heap);
    size_t bytes = 0;
    for (size_t i = 0; i < SLOTS; i++)
        bytes += (8 + midden_length_of(strings[i]) + 15) / 16 * 16;
    assert_int_equal(stats_of(heap).live_bytes, bytes);
    require_at_most(stats_of(heap).peak_heap_bytes, 2 * bytes);
}

/* Its references lie outside the heap, and carry a tag. */
struct tagged {
    uintptr_t *outside;
};

static void trace_tagged(void *object, size_t length, midden_visitor *visit, void *context)
{
    uintptr_t *outside = ((struct tagged *)object)->outside;
    if (outside && *outside) {
        uintptr_t plain = *outside - 3;
        visit(&plain, context);
        *outside = plain + 3;
    }
}

IN_BOTH_MODES(a_trace_function_may_untag_and_look_outside)
{
    struct tagged *tagged = midden_precise_alloc(
        heap, DEFINE_TYPE(.size = sizeof(struct tagged), .trace = trace_tagged));
    MIDDEN_HOLD(heap, tagged);
    uintptr_t outside = 0;
    tagged->outside = &outside;
    for (size_t length = 1; length < 4; length++) {
        collect(heap);
        char *list = (char *)countdown(heap, length);
        midden_precise_store(heap, tagged, &outside, list + 3);
        make_garbage(heap, 2 * MIB);
        assert_true(counts_down((struct pair *)(outside - 3), length));
    }
}

#define HIGH_TAG UINT64_C(0xfffc000000000000)

static void trace_boxed(void *object, size_t length, midden_visitor *visit, void *context)
{
    uintptr_t *box = object, plain = *box & ~HIGH_TAG;
    if (plain) {
        visit(&plain, context);
        *box = plain | HIGH_TAG;
    }
}

IN_BOTH_MODES(touching_stands_for_the_barrier_on_a_nan_boxed_pointer)
{
    uintptr_t *box =
        midden_precise_alloc(heap, DEFINE_TYPE(.size = sizeof *box, .trace = trace_boxed));
    MIDDEN_HOLD(heap, box);
    collect(heap);
    struct pair *list = countdown(heap, 3);
    *box = (uintptr_t)list | HIGH_TAG;
    midden_precise_touch(heap, box);
    make_garbage(heap, 2 * MIB);
    assert_true(counts_down((struct pair *)(*box & ~HIGH_TAG), 3));
}

static void trace_one_root(void *root, midden_visitor *visit, void *context)
{
    visit(root, context);
}

static struct pair *traced_root;

IN_BOTH_MODES(each_kind_of_root_holds_until_it_is_dropped, .trace_roots = trace_one_root,
              .data = &traced_root)
{
    struct pair *range[2] = {NULL, NULL}, *variable = NULL;
    midden_handle handle;
    midden_scope scope = midden_precise_hold(heap, &handle, &variable);
    assert_int_equal(midden_precise_add_roots(heap, range, 2), 0);
    assert_int_equal(midden_precise_add_roots(heap, range, 2), 0);
    range[1] = countdown(heap, 1);
    traced_root = countdown(heap, 2);
    variable = countdown(heap, 4);
    collect(heap);
    assert_true(counts_down(range[1], 1) && counts_down(traced_root, 2) &&
                counts_down(variable, 4));
    midden_precise_remove_roots(heap, range);
    midden_precise_close_scope(&scope);
    collect(heap);
    assert_int_equal(stats_of(heap).live_bytes, 3 * 32);
    midden_precise_remove_roots(heap, range);
    traced_root = NULL;
    collect(heap);
    assert_int_equal(stats_of(heap).live_bytes, 0);
    assert_int_equal(midden_precise_add_roots(heap, (char *)range + 1, 1), -1);
    assert_int_equal(errno, EINVAL);
}

static NOINLINE void hold_and_jump(midden_precise_heap *heap, jmp_buf target)
{
    struct pair *list = countdown(heap, 5);
    MIDDEN_HOLD(heap, list);
    longjmp(target, 1);
}

IN_BOTH_MODES(closing_a_scope_recovers_from_a_longjmp)
{
    jmp_buf target;
    const midden_scope scope = midden_precise_open_scope(heap);
    if (!setjmp(target))
        hold_and_jump(heap, target);
    midden_precise_close_scope(&scope);
    collect(heap);
    assert_int_equal(stats_of(heap).live_bytes, 0);
}

IN_BOTH_MODES(a_pin_holds_an_object_in_place_and_nests)
{
    struct pair *pinned = countdown(heap, 3);
    assert_int_equal(midden_precise_pin(heap, pinned), 0);
    assert_int_equal(midden_precise_pin(heap, pinned), 0);
    midden_precise_unpin(heap, pinned);
    struct pair *holder = cons(heap, 4, pinned);
    MIDDEN_HOLD(heap, holder);
    make_garbage(heap, 2 * MIB);
    collect(heap);
    assert_ptr_equal(holder->rest, pinned);
    assert_true(counts_down(holder, 4));
    midden_precise_unpin(heap, pinned);
    make_garbage(heap, 2 * MIB);
    assert_true(counts_down(holder, 4));
}

IN_BOTH_MODES(more_can_be_pinned_than_a_nursery_holds)
{
    enum { LENGTH = 100000 };
    struct pair *list = NULL;
    for (size_t number = 1; number <= LENGTH; number++) {
        list = cons(heap, number, list);
        require(!midden_precise_pin(heap, list));
    }
    assert_non_null(midden_precise_alloc_array(heap, bytes_type, 8000));
    assert_true(counts_down(list, LENGTH));
    require_at_most(stats_of(heap).minor_collections + stats_of(heap).full_collections, 50);
}

IN_BOTH_MODES(hashes_last_and_spread_though_addresses_are_reused)
{
    enum { LENGTH = 2048, BUCKETS = 256 };
    struct pair *list = NULL;
    MIDDEN_HOLD(heap, list);
    size_t counts[BUCKETS] = {0};
    for (size_t i = 0; i < LENGTH; i++) {
        require(!midden_precise_collect(heap, MIDDEN_PRECISE_MINOR));
        list = cons(heap, 0, i % 64 ? list : NULL);
        list->number = midden_precise_hash(heap, list);
        require_at_most(++counts[list->number % BUCKETS], 4 * LENGTH / BUCKETS);
        for (struct pair *pair = list; pair; pair = pair->rest)
            require(midden_precise_hash(heap, pair) == pair->number);
    }
}

static void stores_without_allocation_take_bounded_memory(void **state)
{
    enum { LENGTH = 3000000 };
    midden_precise_heap *heap = NEW_HEAP(0);
    struct pair **vector = midden_precise_alloc_array(heap, vector_type, LENGTH);
    MIDDEN_HOLD(heap, vector);
    memset(vector, 0, LENGTH * sizeof *vector);
    collect(heap);
    struct pair *young = countdown(heap, 1);
    size_t before = resident_bytes();
    for (size_t i = 0; i < LENGTH; i++)
        midden_precise_store(heap, vector, &vector[i / 2 % 100], i % 400 < 200 ? NULL : young);
    require_at_most(resident_bytes(), before + MIB);
    for (size_t i = 0; i < LENGTH; i++)
        midden_precise_store(heap, vector, &vector[i], young);
    require_at_most(resident_bytes(), before + 12 * MIB);
    make_garbage(heap, MIB);
    for (size_t i = 0; i < LENGTH; i++)
        require(counts_down(vector[i], 1));
}

/* Long enough for the heap to try each size of nursery, and then to go round it. */
static void a_queue_of_arrays_is_soon_not_copied(void **state)
{
    enum { SLOTS = 20000, ROUNDS = 15 };
    midden_precise_heap *heap = NEW_HEAP(0);
    struct pair ***queue = midden_precise_alloc_array(heap, vector_type, SLOTS);
    MIDDEN_HOLD(heap, queue);
    for (size_t i = 0; i < SLOTS * ROUNDS; i++) {
        require(i < SLOTS || queue[i % SLOTS][7]->number == i - SLOTS);
        struct pair *pair = cons(heap, i, NULL);
        MIDDEN_HOLD(heap, pair);
        struct pair **entry = midden_precise_alloc_array(heap, vector_type, 40 + i % 40);
        entry[7] = pair;
        midden_precise_store(heap, queue, &queue[i % SLOTS], entry);
    }
    require_at_most(stats_of(heap).copied_bytes, stats_of(heap).allocated_bytes / 2);
}

static void count_collection(void *counts, unsigned extent, uint64_t pause_ns)
{
    ((uint64_t *)counts)[extent]++;
}

static void garbage_dies_in_minor_collections(void **state)
{
    uint64_t counts[2] = {0, 0};
    midden_precise_heap *heap =
        NEW_HEAP(.nursery_bytes = MIB, .collected = count_collection, .data = counts);
    make_garbage(heap, 10 * MIB);
    struct midden_precise_stats stats = stats_of(heap);
    assert_int_equal(stats.allocated_bytes, 10 * MIB);
    assert_int_equal(stats.copied_bytes, 0);
    assert_int_equal(stats.peak_heap_bytes, MIB);
    assert_int_equal(stats.minor_collections, 10);
    assert_int_equal(counts[MIDDEN_PRECISE_MINOR], 10);
    assert_int_equal(counts[MIDDEN_PRECISE_FULL], 0);
}

static void *use_heaps(void *index)
{
    for (size_t round = 0; round < 20; round++) {
        midden_precise_heap *heap = NEW_HEAP(.mode = (unsigned)((size_t)index + round) % 2);
        require(counts_down(countdown(heap, 50000), 50000));
        midden_precise_destroy(heap);
    }
    return NULL;
}

static void threads_have_their_own_heaps_and_destroying_frees_them(void **state)
{
    define_types();
    run_threads(4, use_heaps);
    require_at_most(peak_resident_bytes(), 64 * MIB);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(objects_move_and_keep_sharing_and_cycles),
        cmocka_unit_test(copying_compacts_breadth_first),
        cmocka_unit_test(every_length_comes_zeroed_and_survives),
        cmocka_unit_test(empty_objects_stay_distinct),
        cmocka_unit_test(large_objects_stay_put_and_are_freed),
        cmocka_unit_test(a_long_list_needs_no_stack),
        cmocka_unit_test(immediates_and_foreign_pointers_are_left_alone),
        cmocka_unit_test(a_pointer_to_the_next_page_marks_nothing),
        cmocka_unit_test(strings_are_promoted_side_by_side),
        cmocka_unit_test(so_are_the_shortest_once_strings_die_in_order),
        cmocka_unit_test(strings_that_die_at_random_leave_holes_that_are_reused),
        cmocka_unit_test(a_trace_function_may_untag_and_look_outside),
        cmocka_unit_test(touching_stands_for_the_barrier_on_a_nan_boxed_pointer),
        cmocka_unit_test(each_kind_of_root_holds_until_it_is_dropped),
        cmocka_unit_test(closing_a_scope_recovers_from_a_longjmp),
        cmocka_unit_test(a_pin_holds_an_object_in_place_and_nests),
        cmocka_unit_test(more_can_be_pinned_than_a_nursery_holds),
        cmocka_unit_test(hashes_last_and_spread_though_addresses_are_reused),
        cmocka_unit_test(stores_without_allocation_take_bounded_memory),
        cmocka_unit_test(a_queue_of_arrays_is_soon_not_copied),
        cmocka_unit_test(garbage_dies_in_minor_collections),
        cmocka_unit_test(threads_have_their_own_heaps_and_destroying_frees_them),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
