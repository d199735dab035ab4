/* Running out: of a heap's limit, and of the system's memory. */
#include <sys/resource.h>

#include "objects.h"

/* Linked both ways, so that at the limit it is one cycle through both generations. */
static size_t fill(midden_precise_heap *heap, struct pair **list)
{
    size_t length = 0;
    errno = 0;
    for (struct pair *pair; (pair = cons(heap, length + 1, *list)); length++) {
        if (*list)
            midden_precise_store(heap, *list, &(*list)->first, pair);
        *list = pair;
    }
    require(errno == ENOMEM);
    return length;
}

static void fill_and_recover(midden_precise_heap *heap, size_t least_bytes)
{
    struct pair *list = NULL;
    MIDDEN_HOLD(heap, list);
    for (size_t round = 0; round < 3; round++, list = NULL) {
        size_t length = fill(heap, &list);
        require_at_least(length * 32, least_bytes);
        require(!midden_precise_alloc_array(heap, bytes_type, least_bytes));
        collect(heap);
        require(counts_down(list, length));
        for (const struct pair *pair = list; pair->rest; pair = pair->rest)
            require(pair->rest->first == pair);
    }
    require(midden_precise_alloc_array(heap, bytes_type, least_bytes / 2));
}

static void the_limit_gives_null_and_leaves_the_heap_whole(void **state)
{
    for (size_t limit = 256 * KIB; limit <= 16 * MIB; limit *= 8) {
        for (unsigned mode = 0; mode <= MIDDEN_PRECISE_COPYING; mode++) {
            midden_precise_heap *heap = NEW_HEAP(.mode = mode, .limit_bytes = limit);
            fill_and_recover(heap, mode == MIDDEN_PRECISE_COPYING ? limit / 3 : limit / 10 * 9);
            require_at_most(stats_of(heap).peak_heap_bytes, limit);
            midden_precise_destroy(heap);
        }
    }
}

IN_BOTH_MODES(absurd_sizes_are_refused_without_collecting)
{
    const midden_type *wide = DEFINE_TYPE(.element_size = GIB);
    const size_t lengths[] = {UINT32_MAX, (size_t)1 << 34, SIZE_MAX / 8 + 1, SIZE_MAX};
    make_garbage(heap, 64);
    for (size_t i = 0; i < COUNT(lengths); i++) {
        errno = 0;
        assert_null(midden_precise_alloc_array(heap, wide, lengths[i]));
        assert_int_equal(errno, ENOMEM);
    }
    assert_int_equal(stats_of(heap).full_collections, 0);
}

/* Returns the full collections that it took. */
static uint64_t leak_until_refused(midden_precise_heap *heap, struct pair **list, size_t leak_every)
{
    uint64_t before = stats_of(heap).full_collections;
    struct pair *pair;
    for (size_t i = 0; (pair = cons(heap, 0, *list)); i++)
        *list = i % leak_every ? *list : pair;
    return stats_of(heap).full_collections - before;
}

static void a_slow_leak_is_refused_soon(void **state)
{
    const struct midden_precise_options kinds[] = {
        {0}, {.mode = MIDDEN_PRECISE_COPYING}, {.pause_target_ns = 1000000}};
    for (size_t i = 0; i < COUNT(kinds); i++) {
        struct midden_precise_options options = kinds[i];
        options.limit_bytes = MIB;
        midden_precise_heap *heap = new_heap(options);
        struct pair *list = NULL;
        MIDDEN_HOLD(heap, list);
        /* A copying heap has only full collections, however much room there is. */
        require_at_most(leak_until_refused(heap, &list, options.mode ? 10 : 100), 60);
        require_at_least(stats_of(heap).live_bytes, options.mode ? MIB / 3 : MIB / 4 * 3);
        list = NULL;
        assert_true(counts_down(countdown(heap, 10000), 10000));
    }
}

static void a_heap_that_is_nearly_full_but_steady_goes_on(void **state)
{
    enum { SLOTS = 80000 };
    midden_precise_heap *heap = NEW_HEAP(.limit_bytes = 4 * MIB);
    struct pair **table = midden_precise_alloc_array(heap, vector_type, SLOTS);
    MIDDEN_HOLD(heap, table);
    for (size_t i = 0; i < 5 * SLOTS; i++) {
        struct pair *pair = countdown(heap, 1);
        midden_precise_store(heap, table, &table[i % SLOTS], pair);
    }
}

IN_BOTH_MODES(the_limit_can_be_raised_and_lowered, .limit_bytes = MIB)
{
    struct pair *list = NULL;
    MIDDEN_HOLD(heap, list);
    size_t length = fill(heap, &list);
    assert_int_equal(midden_precise_set_limit(heap, MIB / 2), -1);
    assert_int_equal(errno, EINVAL);
    assert_int_equal(midden_precise_set_limit(heap, 4 * MIB), 0);
    require_at_least(fill(heap, &list), 2 * length);
    require_at_most(stats_of(heap).peak_heap_bytes, 4 * MIB);
    assert_int_equal(midden_precise_set_limit(heap, 0), 0);
    require(midden_precise_alloc_array(heap, bytes_type, 8 * MIB));
    list = NULL;
    collect(heap);
    assert_int_equal(midden_precise_set_limit(heap, MIB / 2), 0);
    require_at_most(fill(heap, &list), length / 3 * 2);
}

IN_BOTH_MODES(the_reserve_serves_each_error_in_turn, .limit_bytes = 4 * MIB,
              .reserve_bytes = MIB / 2)
{
    enum { ERROR_LENGTH = 3000 };
    struct pair *list = NULL;
    MIDDEN_HOLD(heap, list);
    for (size_t round = 0; round < 4; round++, list = NULL) {
        fill(heap, &list);
        require_at_most(stats_of(heap).heap_bytes, 4 * MIB - MIB / 2);
        collect(heap);
        assert_true(counts_down(countdown(heap, ERROR_LENGTH), ERROR_LENGTH));
        assert_non_null(midden_precise_alloc_array(heap, bytes_type, 20 * KIB));
    }
    require_at_most(stats_of(heap).peak_heap_bytes, 4 * MIB);
}

static void do_nothing(void *object)
{
}

IN_BOTH_MODES(objects_that_await_finalizers_make_way, .limit_bytes = 4 * MIB)
{
    const midden_type *type = DEFINE_TYPE(.element_size = 1, .destroy = do_nothing);
    for (size_t i = 0; i < 10; i++)
        assert_non_null(midden_precise_alloc_array(heap, type, 3 * MIB));
}

static void limit_address_space(size_t more_bytes)
{
    struct rlimit limit;
    require(!getrlimit(RLIMIT_AS, &limit));
    limit.rlim_cur = address_space_bytes() + more_bytes;
    require(!setrlimit(RLIMIT_AS, &limit));
}

static void running_out_of_addresses_is_like_the_limit(void **state)
{
    for (unsigned mode = 0; mode <= MIDDEN_PRECISE_COPYING; mode++) {
        midden_precise_heap *heap = NEW_HEAP(.mode = mode);
        if (!mode)
            limit_address_space(32 * MIB);
        fill_and_recover(heap, mode == MIDDEN_PRECISE_COPYING ? 8 * MIB : 20 * MIB);
        midden_precise_destroy(heap);
    }
}

static void trace_all(void *object, size_t length, midden_visitor *visit, void *context)
{
    for (size_t i = 0; i < length; i++)
        visit((void **)object + i, context);
}

/* The remembered set, the mark stack and the table of hashes all fail to grow. */
static void collections_need_no_more_memory(void **state)
{
    enum { LENGTH = 200000 };
    midden_precise_heap *heap = NEW_HEAP(.nursery_bytes = 16 * MIB, .growth_percent = 10000);
    collect(heap);
    struct pair **wide = midden_precise_alloc_array(
        heap, DEFINE_TYPE(.element_size = sizeof(void *), .trace = trace_all), LENGTH);
    MIDDEN_HOLD(heap, wide);
    for (size_t i = 0; i < LENGTH; i++) {
        struct pair *pair = cons(heap, 0, NULL);
        midden_precise_store(heap, wide, &wide[i], pair);
    }
    require(!midden_precise_collect(heap, MIDDEN_PRECISE_MINOR));
    assert_int_equal(stats_of(heap).full_collections, 1);
    limit_address_space(0);
    for (size_t i = 0; i < LENGTH; i++) {
        struct pair *young = cons(heap, i, NULL);
        midden_precise_store(heap, wide[i], &wide[i]->rest, young);
        wide[i]->number = midden_precise_hash(heap, young);
    }
    collect(heap);
    make_garbage(heap, 20 * MIB);
    for (size_t i = 0; i < LENGTH; i++)
        require(wide[i]->rest->number == i &&
                midden_precise_hash(heap, wide[i]->rest) == wide[i]->number);
    require_at_least(stats_of(heap).live_bytes, LENGTH * (8 + 32 + 32));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_limit_gives_null_and_leaves_the_heap_whole),
        cmocka_unit_test(absurd_sizes_are_refused_without_collecting),
        cmocka_unit_test(a_slow_leak_is_refused_soon),
        cmocka_unit_test(a_heap_that_is_nearly_full_but_steady_goes_on),
        cmocka_unit_test(the_limit_can_be_raised_and_lowered),
        cmocka_unit_test(the_reserve_serves_each_error_in_turn),
        cmocka_unit_test(objects_that_await_finalizers_make_way),
        cmocka_unit_test(running_out_of_addresses_is_like_the_limit),
        cmocka_unit_test(collections_need_no_more_memory),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
