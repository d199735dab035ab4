/* Memory after a peak. */
#include "objects.h"

enum { OBJECTS = 200000, KEPT_PART = 10 };

/* Of every part of the old space: pairs, vectors, and short and long strings. */
static void *make_object(midden_precise_heap *heap, size_t number)
{
    size_t length = 1 + number / 4 % 37;
    if (number % 4 == 0)
        return cons(heap, number, NULL);
    if (number % 4 == 1) {
        uintptr_t *vector = midden_precise_alloc_array(heap, vector_type, length);
        require(vector);
        vector[length - 1] = number;
        return vector;
    }
    void *bytes = midden_precise_alloc_array(heap, bytes_type, 8 * length);
    require(bytes);
    pattern_fill(bytes, 8 * length, number);
    return bytes;
}

static bool is_intact(const void *object, size_t number)
{
    size_t length = midden_length_of(object);
    return number % 4 == 0   ? ((const struct pair *)object)->number == number
           : number % 4 == 1 ? ((const uintptr_t *)object)[length - 1] == number
                             : pattern_holds(object, length, number);
}

/* Returns a pinned table of the survivors. */
static void **peak_and_fall(midden_precise_heap *heap)
{
    uint64_t seed = test_seed();
    void **table = midden_precise_alloc_array(heap, vector_type, OBJECTS);
    require(table && !midden_precise_pin(heap, table));
    for (size_t i = 0; i < OBJECTS; i++) {
        void *object = make_object(heap, i);
        midden_precise_store(heap, table, &table[i], object);
    }
    require(!midden_precise_collect(heap, MIDDEN_PRECISE_MINOR));
    for (size_t i = 0; i < OBJECTS; i++)
        table[i] = random_below(&seed, KEPT_PART) ? NULL : table[i];
    return table;
}

static void require_compact(midden_precise_heap *heap, void **table)
{
    struct midden_precise_stats stats = stats_of(heap);
    require_at_most(stats.live_bytes, stats.peak_heap_bytes / 5);
    require_at_most(stats.heap_bytes, stats.live_bytes / 2 * 3 + MIB);
    for (size_t i = 0; i < OBJECTS; i++)
        require(!table[i] || is_intact(table[i], i));
}

static void a_requested_collection_gives_the_memory_back(void **state)
{
    size_t before = resident_bytes();
    midden_precise_heap *heap = NEW_HEAP(0);
    void **table = peak_and_fall(heap);
    collect(heap);
    require_compact(heap, table);
    require_at_most(resident_bytes() - before, stats_of(heap).live_bytes / 2 * 3 + 2 * MIB);
}

static void count_pause(void *counts, unsigned extent, uint64_t pause_ns)
{
    ((uint64_t *)counts)[extent]++;
}

static void make_much_garbage(midden_precise_heap *heap, uint64_t full_collections)
{
    for (size_t i = 0; i < 1000000 && stats_of(heap).full_collections < full_collections; i++)
        require(midden_precise_alloc_array(heap, bytes_type, 4000));
}

static void so_does_a_heap_in_which_nothing_survives_any_more(void **state)
{
    for (uint64_t target_ns = 0; target_ns <= 1000000; target_ns += 1000000) {
        uint64_t counts[MIDDEN_PRECISE_EVACUATION + 1] = {0};
        midden_precise_heap *heap =
            NEW_HEAP(.pause_target_ns = target_ns, .collected = count_pause, .data = counts);
        void **table = peak_and_fall(heap);
        /* A cycle may have begun before the fall. */
        for (size_t i = 0; i < 2 && !stats_of(heap).evacuations; i++)
            make_much_garbage(heap, stats_of(heap).full_collections + 1);
        require_compact(heap, table);
        assert_int_equal(counts[MIDDEN_PRECISE_EVACUATION] != 0, target_ns != 0);
        assert_int_equal(counts[MIDDEN_PRECISE_STEP] != 0, target_ns != 0);
        midden_precise_destroy(heap);
    }
}

static void manual_evacuation_waits_to_be_asked(void **state)
{
    midden_precise_heap *heap = NEW_HEAP(.flags = MIDDEN_PRECISE_MANUAL_EVACUATION);
    void **table = peak_and_fall(heap);
    make_much_garbage(heap, stats_of(heap).full_collections + 1);
    assert_int_equal(stats_of(heap).evacuations, 0);
    collect(heap);
    require_compact(heap, table);
}

static void pins_large_objects_and_hashes_keep_their_promises(void **state)
{
    enum { LARGE = 300, PIN_EVERY = 5000 };
    static void *large[LARGE];
    static uintptr_t large_places[LARGE], places[OBJECTS];
    static uint64_t hashes[OBJECTS];
    midden_precise_heap *heap = NEW_HEAP(0);
    require(!midden_precise_add_roots(heap, large, LARGE));
    for (size_t i = 0; i < LARGE; i++)
        large_places[i] =
            hide(large[i] = midden_precise_alloc_array(heap, bytes_type, 8 * KIB + 1));
    void **table = peak_and_fall(heap);
    for (size_t i = 0; i < LARGE; i++)
        large[i] = i % 7 ? NULL : large[i];
    size_t moved = 0;
    for (size_t i = 0, count = 0; i < OBJECTS; i++) {
        places[i] = table[i] ? hide(table[i]) : 0;
        hashes[i] = table[i] ? midden_precise_hash(heap, table[i]) : 0;
        if (table[i] && count++ % PIN_EVERY == 0)
            require(!midden_precise_pin(heap, table[i]));
    }
    collect(heap);
    for (size_t i = 0, count = 0; i < OBJECTS; i++) {
        if (!table[i])
            continue;
        require(is_intact(table[i], i) && midden_precise_hash(heap, table[i]) == hashes[i]);
        require(count++ % PIN_EVERY || table[i] == reveal(places[i]));
        moved += table[i] != reveal(places[i]);
    }
    require_at_least(moved, OBJECTS / KEPT_PART / 2);
    for (size_t i = 0; i < LARGE; i += 7)
        assert_ptr_equal(large[i], reveal(large_places[i]));
}

/* Each phase fills a quarter of the limit with one size, and keeps one object in a hundred. Hashed
   ones grow as they move. */
static void the_limit_is_no_nearer_for_sparse_spans(void **state)
{
    midden_precise_heap *heap = NEW_HEAP(.limit_bytes = 4 * MIB);
    void **kept = NULL, **list = NULL;
    MIDDEN_HOLD(heap, kept);
    MIDDEN_HOLD(heap, list);
    for (size_t length = 1; length < 40; length += 2) {
        for (size_t i = 0; i < MIB / 8 / (length + 1); i++) {
            void **vector = midden_precise_alloc_array(heap, vector_type, length);
            require(vector);
            vector[0] = list;
            list = vector;
        }
        for (size_t i = 0; list; i++) {
            void **vector = list;
            list = vector[0];
            if (i % 100)
                continue;
            midden_precise_hash(heap, vector);
            midden_precise_store(heap, vector, vector, kept);
            kept = vector;
        }
    }
    require_at_least(stats_of(heap).evacuations, 1);
    require_at_most(stats_of(heap).peak_heap_bytes, 4 * MIB);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_requested_collection_gives_the_memory_back),
        cmocka_unit_test(so_does_a_heap_in_which_nothing_survives_any_more),
        cmocka_unit_test(manual_evacuation_waits_to_be_asked),
        cmocka_unit_test(pins_large_objects_and_hashes_keep_their_promises),
        cmocka_unit_test(the_limit_is_no_nearer_for_sparse_spans),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
