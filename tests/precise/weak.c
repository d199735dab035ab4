/* Weak references, ephemerons and finalizers in precise heaps. */
#include "objects.h"

IN_BOTH_MODES(a_weak_reference_follows_its_target_and_then_clears)
{
    for (size_t length = 1; length <= MIB; length *= 1024) {
        void *target = midden_precise_alloc_array(heap, bytes_type, length);
        MIDDEN_HOLD(heap, target);
        midden_precise_weak *weak = midden_precise_weak_new(heap, target);
        MIDDEN_HOLD(heap, weak);
        make_garbage(heap, MIB);
        collect(heap);
        assert_ptr_equal(midden_precise_weak_get(weak), target);
        target = NULL;
        collect(heap);
        assert_null(midden_precise_weak_get(weak));
    }
}

IN_BOTH_MODES(a_value_that_holds_its_key_keeps_neither)
{
    struct pair *value = countdown(heap, 2);
    midden_precise_weak *ephemeron = midden_precise_ephemeron_new(heap, value->rest, value);
    MIDDEN_HOLD(heap, ephemeron);
    assert_int_equal(midden_precise_collect(heap, MIDDEN_PRECISE_MINOR), 0);
    assert_null(midden_precise_weak_get(ephemeron));
    midden_precise_ephemeron_set_value(heap, ephemeron, ephemeron);
    assert_null(midden_precise_ephemeron_value(ephemeron));
}

/* A pass over all of them for each link would take minutes. */
IN_BOTH_MODES(a_shuffled_chain_of_ephemerons_lives_by_its_first_key, .nursery_bytes = 32 * MIB)
{
    enum { LINKS = 200000, STRIDE = 77773 };
    midden_precise_weak **links = midden_precise_alloc_array(heap, vector_type, LINKS);
    MIDDEN_HOLD(heap, links);
    struct pair *key = cons(heap, 0, NULL);
    MIDDEN_HOLD(heap, key);
    for (size_t i = 0; i < LINKS; i++) {
        struct pair *value = key;
        MIDDEN_HOLD(heap, value);
        key = cons(heap, i + 1, NULL);
        midden_precise_weak *link = midden_precise_ephemeron_new(heap, key, value);
        midden_precise_store(heap, links, &links[i * STRIDE % LINKS], link);
    }
    collect(heap);
    for (size_t i = 0; i < LINKS; i++) {
        const struct pair *value = midden_precise_ephemeron_value(links[i * STRIDE % LINKS]);
        require(value && value->number == i);
    }
    key = NULL;
    collect(heap);
    for (size_t i = 0; i < LINKS; i++)
        require(!midden_precise_weak_get(links[i]));
}

static void count_call(midden_precise_heap *heap, void *object, void *count)
{
    ++*(size_t *)count;
}

static void resurrect(midden_precise_heap *heap, void *object, void *root)
{
    MIDDEN_HOLD(heap, object);
    collect(heap);
    require(!*(void **)root);
    *(void **)root = object;
}

IN_BOTH_MODES(finalizers_run_once_after_weak_references_clear)
{
    size_t calls = 0;
    struct pair *list = countdown(heap, 3), *saved = NULL;
    MIDDEN_HOLD(heap, saved);
    uint64_t hash = midden_precise_hash(heap, list);
    assert_int_equal(midden_precise_add_finalizer(heap, list, resurrect, &saved), 0);
    assert_int_equal(midden_precise_add_finalizer(heap, list, count_call, &calls), 0);
    midden_precise_weak *weak = midden_precise_weak_new(heap, list);
    MIDDEN_HOLD(heap, weak);
    collect(heap);
    assert_true(counts_down(saved, 3));
    assert_int_equal(midden_precise_hash(heap, saved), hash);
    assert_null(midden_precise_weak_get(weak));
    saved = NULL;
    collect(heap);
    assert_null(saved);
    assert_int_equal(calls, 1);
}

static void read_weak_field(midden_precise_heap *heap, void *object, void *is_itself)
{
    const struct pair *pair = object;
    *(bool *)is_itself = midden_precise_weak_get((midden_precise_weak *)pair->first) == pair;
}

IN_BOTH_MODES(a_weak_reference_that_dies_with_its_target_still_leads_there)
{
    bool is_itself = false;
    struct pair *pair = cons(heap, 1, NULL);
    MIDDEN_HOLD(heap, pair);
    midden_precise_weak *weak = midden_precise_weak_new(heap, pair);
    midden_precise_store(heap, pair, &pair->first, weak);
    require(!midden_precise_add_finalizer(heap, pair, read_weak_field, &is_itself));
    pair = NULL;
    collect(heap);
    assert_true(is_itself);
}

static void allocate_and_count(midden_precise_heap *heap, void *object, void *count)
{
    require(counts_down(object, 1));
    make_garbage(heap, 256);
    ++*(size_t *)count;
}

IN_BOTH_MODES(many_finalizers_may_allocate)
{
    size_t calls = 0;
    for (size_t i = 0; i < 100000; i++)
        require(
            !midden_precise_add_finalizer(heap, countdown(heap, 1), allocate_and_count, &calls));
    require_at_least(calls, 50000);
    collect(heap);
    assert_int_equal(calls, 100000);
    assert_int_equal(stats_of(heap).finalizers_run, 100000);
}

IN_BOTH_MODES(manual_finalizers_wait_to_be_asked, .flags = MIDDEN_PRECISE_MANUAL_FINALIZERS)
{
    size_t calls = 0;
    require(!midden_precise_add_finalizer(heap, countdown(heap, 1), allocate_and_count, &calls));
    make_garbage(heap, MIB);
    collect(heap);
    assert_int_equal(calls, 0);
    assert_int_equal(midden_precise_run_finalizers(heap), 1);
    assert_int_equal(calls, 1);
}

static uintptr_t destroyed_sum;

static void add_number(void *pair)
{
    destroyed_sum += ((struct pair *)pair)->number;
}

static void renew(midden_precise_heap *heap, void *object, void *count)
{
    ++*(size_t *)count;
    require(!midden_precise_add_finalizer(heap, object, renew, count));
}

static void destructors_run_at_death_or_with_the_heap(void **state)
{
    const midden_type *type = DEFINE_TYPE(.size = sizeof(struct pair), .destroy = add_number);
    midden_precise_heap *heap = NEW_HEAP(0);
    static struct pair *kept;
    size_t renewals = 0;
    require(!midden_precise_add_roots(heap, &kept, 1));
    for (uintptr_t number = 1; number <= 100; number *= 10) {
        kept = midden_precise_alloc(heap, type);
        kept->number = number;
    }
    require(!midden_precise_add_finalizer(heap, kept, renew, &renewals));
    collect(heap);
    assert_int_equal(destroyed_sum, 11);
    midden_precise_destroy(heap);
    assert_int_equal(destroyed_sum, 111);
    assert_int_equal(renewals, 1);
}

static void make_one_more(midden_precise_heap *heap, void *object, void *type)
{
    struct pair *late = midden_precise_alloc(heap, type);
    late->number = 7;
}

IN_BOTH_MODES(what_the_last_finalizers_allocate_is_destroyed_too)
{
    const midden_type *type = DEFINE_TYPE(.size = sizeof(struct pair), .destroy = add_number);
    midden_precise_heap *doomed = NEW_HEAP(.mode = mode);
    require(
        !midden_precise_add_finalizer(doomed, countdown(doomed, 1), make_one_more, (void *)type));
    destroyed_sum = 0;
    midden_precise_destroy(doomed);
    assert_int_equal(destroyed_sum, 7);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_weak_reference_follows_its_target_and_then_clears),
        cmocka_unit_test(a_value_that_holds_its_key_keeps_neither),
        cmocka_unit_test(a_shuffled_chain_of_ephemerons_lives_by_its_first_key),
        cmocka_unit_test(finalizers_run_once_after_weak_references_clear),
        cmocka_unit_test(a_weak_reference_that_dies_with_its_target_still_leads_there),
        cmocka_unit_test(many_finalizers_may_allocate),
        cmocka_unit_test(manual_finalizers_wait_to_be_asked),
        cmocka_unit_test(destructors_run_at_death_or_with_the_heap),
        cmocka_unit_test(what_the_last_finalizers_allocate_is_destroyed_too),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
