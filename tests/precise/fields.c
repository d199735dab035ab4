/* Tagged and weak fields, alignment, walks and censuses: in precise heaps and counted objects. */
#include <midden/counted.h>

#include "objects.h"

#define BOX_MASK (UINT64_C(0xffff) << 48)

static const uint64_t box_tag = UINT64_C(0xfffc) << 48;
static size_t traced_elements, destroyed;

static const midden_type *define_boxes(void)
{
    return DEFINE_TYPE(.name = "boxes", .element_size = 8, .element_references = at_start,
                       .element_reference_count = 1, .tag_mask = BOX_MASK,
                       .reference_tags = &box_tag, .reference_tag_count = 1);
}

static void trace_range(void *object, size_t first, size_t count, midden_visitor *visit,
                        void *context)
{
    traced_elements += count;
    while (count--)
        visit((void **)object + first++, context);
}

/* Marking guesses where a list goes on. Its cells here lie evenly, and one is of another type, and
   alone holds a pair. */
static void keep_even_list(midden_precise_heap *heap, size_t step, bool is_backward)
{
    enum { CELLS = 6000, ODD_ONE = 2400, CELL_BYTES = 32 };
    const midden_type *link_type = DEFINE_TYPE(.name = "link", .size = sizeof(struct pair),
                                               .references = at_start, .reference_count = 1);
    struct pair **cells = midden_precise_alloc_array(heap, vector_type, CELLS), *list = NULL;
    MIDDEN_HOLD(heap, cells);
    MIDDEN_HOLD(heap, list);
    for (size_t i = 0; i < CELLS; i++) {
        void *cell = midden_precise_alloc(heap, i == ODD_ONE ? pair_type : link_type);
        midden_precise_store(heap, cells, &cells[i], cell);
    }
    struct pair *held = cons(heap, 1, NULL);
    midden_precise_store(heap, cells[ODD_ONE], &cells[ODD_ONE]->rest, held);
    collect(heap);
    for (size_t i = 0; i < CELLS; i += step) {
        struct pair *cell = cells[is_backward ? i : CELLS - step - i];
        midden_precise_store(heap, cell, &cell->first, list);
        list = cell;
    }
    cells = NULL;
    collect(heap);
    assert_int_equal(stats_of(heap).live_bytes, (CELLS / step + 1) * CELL_BYTES);
}

static void a_list_that_lies_evenly_keeps_just_its_own_cells(void **state)
{
    for (size_t trial = 0; trial < 6; trial++) {
        midden_precise_heap *heap = NEW_HEAP(0);
        keep_even_list(heap, trial / 2 + 1, trial % 2);
        midden_precise_destroy(heap);
    }
}

static void a_store_into_a_long_array_has_one_element_traced(void **state)
{
    enum { LENGTH = 1000000, STORES = 100 };
    midden_precise_heap *heap = NEW_HEAP(0);
    struct pair **array = midden_precise_alloc_array(
        heap, DEFINE_TYPE(.element_size = 8, .trace_elements = trace_range), LENGTH);
    MIDDEN_HOLD(heap, array);
    struct pair *pinned = countdown(heap, 1);
    require(!midden_precise_pin(heap, pinned));
    array[1] = pinned;
    midden_precise_touch(heap, array);
    collect(heap);
    traced_elements = 0;
    for (size_t i = 1; i <= STORES; i++) {
        struct pair *list = countdown(heap, 2);
        midden_precise_store(heap, array, &array[i * 9973], list);
        require(!midden_precise_collect(heap, MIDDEN_PRECISE_MINOR));
    }
    require_at_most(traced_elements, STORES * 300);
    midden_precise_unpin(heap, pinned);
    make_garbage(heap, 2 * MIB);
    for (size_t i = 1; i <= STORES; i++)
        require(counts_down(array[i * 9973], 2) && counts_down(array[1], 1));
}

static void a_new_long_array_is_not_traced_for_what_was_young(void **state)
{
    midden_precise_heap *heap = NEW_HEAP(.growth_percent = 10000);
    require(!midden_precise_pin(heap, midden_precise_alloc_array(heap, bytes_type, MIB)));
    collect(heap);
    struct pair *list = countdown(heap, 2);
    MIDDEN_HOLD(heap, list);
    struct pair **array = midden_precise_alloc_array(
        heap, DEFINE_TYPE(.element_size = 8, .trace_elements = trace_range), MIB);
    MIDDEN_HOLD(heap, array);
    array[7] = list;
    list = NULL;
    make_garbage(heap, 2 * MIB);
    assert_true(counts_down(array[7], 2));
    assert_int_equal(traced_elements, 0);
}

IN_BOTH_MODES(only_words_with_a_reference_tag_are_followed)
{
    uint64_t *boxes = midden_precise_alloc_array(heap, define_boxes(), 100000);
    MIDDEN_HOLD(heap, boxes);
    collect(heap);
    uint64_t address = (uintptr_t)countdown(heap, 3);
    const uint64_t words[] = {address, address | UINT64_C(0xfffd) << 48, box_tag,
                              address | box_tag};
    for (size_t i = 0; i < COUNT(words); i++)
        midden_precise_store_tagged(heap, boxes, &boxes[1000 * i], words[i]);
    make_garbage(heap, 2 * MIB);
    collect(heap);
    for (size_t i = 0; i < 3; i++)
        assert_int_equal(boxes[1000 * i], words[i]);
    assert_true(boxes[3000] != words[3] && counts_down((void *)(boxes[3000] ^ box_tag), 3));
}

static void count_destroyed(void *object)
{
    destroyed++;
}

/* `first` is weak. */
static const midden_type *define_weak_pair(void)
{
    return DEFINE_TYPE(.name = "weak pair", .size = sizeof(struct pair),
                       .weak_references = &pair_references[0], .weak_reference_count = 1,
                       .references = &pair_references[1], .reference_count = 1,
                       .destroy = count_destroyed);
}

static void require_cleared(midden_precise_heap *heap, void *object, void *holder)
{
    require(!(*(struct pair **)holder)->first);
}

IN_BOTH_MODES(a_weak_field_follows_its_object_and_clears_before_finalizers)
{
    struct pair *target = countdown(heap, 2);
    MIDDEN_HOLD(heap, target);
    struct pair *holder = midden_precise_alloc(heap, define_weak_pair());
    MIDDEN_HOLD(heap, holder);
    holder->first = target;
    require(!midden_precise_add_finalizer(heap, target, require_cleared, &holder));
    collect(heap);
    assert_ptr_equal(holder->first, target);
    target = NULL;
    collect(heap);
    assert_null(holder->first);
    assert_int_equal(stats_of(heap).finalizers_run, 1);
}

static void counted_weak_fields_break_cycles(void **state)
{
    const midden_type *type = define_weak_pair();
    struct pair *parent = midden_counted_alloc(type), *child = midden_counted_alloc(type);
    midden_counted_store(parent, &parent->rest, child);
    midden_counted_store(child, &child->first, parent);
    midden_counted_store(parent, &parent->first, parent);
    assert_ptr_equal(midden_counted_load(child, &child->first), parent);
    assert_int_equal(midden_counted_count(parent), 2);
    midden_counted_release(parent);
    assert_int_equal(midden_counted_collect_cycles(), 0);
    midden_counted_release(parent);
    assert_int_equal(destroyed, 1);
    assert_null(midden_counted_load(child, &child->first));
    midden_counted_store(child, &child->first, (void *)1);
    assert_ptr_equal(midden_counted_load(child, &child->first), (void *)1);
    midden_counted_release(child);
    assert_int_equal(destroyed, 2);
}

static struct pair *contended;

static void *store_and_load(void *index)
{
    for (size_t i = 0; i < 20000; i++) {
        struct pair **field = i % 2 ? &contended->first : &contended->rest;
        struct pair *fresh = midden_counted_alloc(pair_type);
        fresh->number = 7;
        midden_counted_store(contended, field, fresh);
        midden_counted_release(fresh);
        struct pair *seen = midden_counted_load(contended, field);
        require(seen ? seen->number == 7 : i % 2);
        midden_counted_release(seen);
    }
    return NULL;
}

static void counted_fields_may_be_loaded_while_others_store(void **state)
{
    define_types();
    contended = midden_counted_alloc(define_weak_pair());
    run_threads(3, store_and_load);
    assert_int_equal(midden_counted_count(contended->rest), 1);
}

static void counted_objects_honour_tags(void **state)
{
    void **boxes = midden_counted_alloc_array(define_boxes(), 2);
    void *target = midden_counted_alloc(define_weak_pair());
    void *boxed = (void *)((uintptr_t)target | box_tag);
    midden_counted_store(boxes, &boxes[0], boxed);
    midden_counted_store(boxes, &boxes[1], target);
    assert_ptr_equal(midden_counted_load(boxes, &boxes[0]), boxed);
    assert_int_equal(midden_counted_count(target), 3);
    midden_counted_release(boxes);
    assert_int_equal(midden_counted_count(target), 2);
}

IN_BOTH_MODES(aligned_objects_of_every_size_stay_aligned)
{
    enum { LENGTHS = 300 };
    const midden_type *type = DEFINE_TYPE(.element_size = 1, .alignment = 16);
    void **kept = midden_precise_alloc_array(heap, vector_type, LENGTHS);
    MIDDEN_HOLD(heap, kept);
    for (size_t round = 0; round < 3; round++) {
        for (size_t i = 0; i < LENGTHS; i++) {
            size_t length = i < 100 ? i : i * i;
            if (!round) {
                void *bytes = midden_precise_alloc_array(heap, type, length);
                pattern_fill(bytes, length, i);
                midden_precise_store(heap, kept, &kept[i], bytes);
            }
            require((uintptr_t)kept[i] % 16 == 0 && pattern_holds(kept[i], length, i));
        }
        collect(heap);
    }
}

struct rows {
    size_t count;
    struct {
        const char *name;
        size_t count, bytes;
    } row[4];
};

static void add_row(const midden_type *type, size_t count, size_t bytes, void *data)
{
    struct rows *rows = data;
    require(rows->count < COUNT(rows->row));
    rows->row[rows->count].name = midden_type_name(type);
    rows->row[rows->count].count = count;
    rows->row[rows->count++].bytes = bytes;
}

static void require_row(const struct rows *rows, size_t index, const char *name, size_t count,
                        size_t bytes)
{
    assert_string_equal(rows->row[index].name, name);
    assert_int_equal(rows->row[index].count, count);
    assert_int_equal(rows->row[index].bytes, bytes);
}

static void count_edge(void *field, void *count)
{
    *(size_t *)count += *(void **)field != NULL;
}

static void count_edges(void *object, void *count)
{
    midden_type_visit_references(object, count_edge, count);
}

IN_BOTH_MODES(a_census_and_a_walk_see_what_lives)
{
    struct pair *list = countdown(heap, 1000);
    MIDDEN_HOLD(heap, list);
    require(!midden_precise_pin(heap, midden_precise_alloc_array(heap, bytes_type, 100000)));
    require(!midden_precise_pin(heap, midden_precise_alloc_array(heap, bytes_type, 80)));
    make_garbage(heap, MIB);
    struct rows rows = {0};
    assert_int_equal(midden_precise_census(heap, add_row, &rows), 0);
    assert_int_equal(rows.count, 2);
    require_row(&rows, 0, "bytes", 2, 100008 + 88);
    require_row(&rows, 1, "pair", 1000, 32000);
    size_t edges = 0;
    assert_int_equal(midden_precise_walk(heap, count_edges, &edges), 0);
    assert_int_equal(edges, 999);
}

static void a_census_and_a_walk_see_counted_objects(void **state)
{
    define_types();
    midden_counted_alloc_array(bytes_type, 5000);
    midden_counted_list_all();
    struct pair *pair = midden_counted_alloc(pair_type);
    pair->first = midden_counted_alloc_array(bytes_type, 1000);
    midden_counted_store(pair, &pair->rest, pair);
    struct rows rows = {0};
    size_t edges = 0;
    require(!midden_counted_census(add_row, &rows) && !midden_counted_walk(count_edges, &edges));
    assert_true(rows.count == 2 && edges == 2);
    require_row(&rows, 0, "bytes", 1, 1032);
    require_row(&rows, 1, "pair", 1, 56);
    midden_counted_release(pair);
    assert_int_equal(midden_counted_collect_cycles(), 1);
    rows.count = 0;
    require(!midden_counted_census(add_row, &rows) && !rows.count);
}

static void child_use_both(void **state)
{
    midden_precise_heap *heap = NEW_HEAP(0);
    make_garbage(heap, MIB);
    midden_precise_destroy(heap);
    make_garbage(NEW_HEAP(.mode = MIDDEN_PRECISE_COPYING), MIB);
    midden_counted_release(midden_counted_alloc(pair_type));
    midden_counted_alloc_array(bytes_type, 8);
    exit(0);
}

static void the_stats_setting_covers_both(void **state)
{
    struct outcome outcome = run_again("child_use_both", "MIDDEN_STATS=1", NULL);
    require(has_message(outcome.errors, "2 precise heaps in"));
    require(has_message(outcome.errors, "2.0 MiB allocated"));
    require(has_message(outcome.errors, "2 allocated, in 96 "));
    require(has_message(outcome.errors, "still alive: 1 of bytes"));
    require(!has_message(run_again("child_use_both", "MIDDEN_STATS=0", NULL).errors, ""));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_list_that_lies_evenly_keeps_just_its_own_cells),
        cmocka_unit_test(a_store_into_a_long_array_has_one_element_traced),
        cmocka_unit_test(a_new_long_array_is_not_traced_for_what_was_young),
        cmocka_unit_test(only_words_with_a_reference_tag_are_followed),
        cmocka_unit_test(a_weak_field_follows_its_object_and_clears_before_finalizers),
        cmocka_unit_test(counted_weak_fields_break_cycles),
        cmocka_unit_test(counted_fields_may_be_loaded_while_others_store),
        cmocka_unit_test(counted_objects_honour_tags),
        cmocka_unit_test(aligned_objects_of_every_size_stay_aligned),
        cmocka_unit_test(a_census_and_a_walk_see_what_lives),
        cmocka_unit_test(a_census_and_a_walk_see_counted_objects),
        cmocka_unit_test(child_use_both),
        cmocka_unit_test(the_stats_setting_covers_both),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
