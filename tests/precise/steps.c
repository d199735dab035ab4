/* Full collections in steps. Most tests hide an object from the marking in one way or another. */
#include "objects.h"

#define BOX_MASK (UINT64_C(0xffff) << 48)

enum { CHAIN_LENGTH = 50000, SLOTS = 64, SLOT = 40 };

static const uint64_t box_tag = UINT64_C(0xfffc) << 48;

/* The holder's first slot leads down a long chain to the victim. So the holder is scanned in the
   first step, and the victim would be marked in the last. */
static struct {
    midden_precise_heap *heap;
    uintptr_t *holder;
    midden_precise_weak *witness;
} scene;

static void step(midden_precise_heap *heap)
{
    require(!midden_precise_collect(heap, MIDDEN_PRECISE_STEP));
}

static size_t finish_cycle(midden_precise_heap *heap)
{
    size_t steps = 0;
    for (uint64_t before = stats_of(heap).full_collections;
         stats_of(heap).full_collections == before; steps++)
        step(heap);
    return steps;
}

/* Returns the victim, to which the heap no longer leads. */
static struct pair *begin_scene(const midden_type *holder_type, uint64_t tag)
{
    midden_precise_heap *heap = scene.heap = NEW_HEAP(0);
    scene.witness = NULL;
    scene.holder = midden_precise_alloc_array(heap, holder_type ? holder_type : vector_type, SLOTS);
    require(!midden_precise_add_roots(heap, &scene.holder, 2));
    struct pair *chain = countdown(heap, CHAIN_LENGTH);
    midden_precise_store_tagged(heap, scene.holder, scene.holder, (uintptr_t)chain | tag);
    struct pair *victim = countdown(heap, 3), *last = (struct pair *)(*scene.holder ^ tag);
    while (last->rest)
        last = last->rest;
    midden_precise_store(heap, last, &last->first, victim);
    scene.witness = midden_precise_weak_new(heap, victim);
    collect(heap);
    for (size_t i = 0; i < 3; i++)
        step(heap);
    for (last = (struct pair *)(*scene.holder ^ tag); last->rest;)
        last = last->rest;
    victim = last->first;
    last->first = NULL;
    return victim;
}

static void require_survival(void)
{
    require_at_least(finish_cycle(scene.heap), 10);
    require(counts_down(midden_precise_weak_get(scene.witness), 3));
}

static void an_object_that_is_not_hidden_anywhere_dies(void **state)
{
    begin_scene(NULL, 0);
    finish_cycle(scene.heap);
    assert_null(midden_precise_weak_get(scene.witness));
}

static void trace_boxes(void *object, size_t first, size_t count, midden_visitor *visit,
                        void *context)
{
    for (uint64_t *word = (uint64_t *)object + first; count--; word++) {
        uint64_t address = *word & ~BOX_MASK;
        if ((*word & BOX_MASK) == box_tag) {
            visit(&address, context);
            *word = address | box_tag;
        }
    }
}

static void trace_all_boxes(void *object, size_t length, midden_visitor *visit, void *context)
{
    trace_boxes(object, 0, length, visit, context);
}

static void hiding_in_a_marked_object(void **state)
{
    struct pair *victim = begin_scene(NULL, 0);
    midden_precise_store(scene.heap, scene.holder, &scene.holder[SLOT], victim);
    require_survival();
}

/* So many roots make the heap replace its nursery, at the next collection of a full one. */
static void hiding_after_the_nursery_has_changed(void **state)
{
    static void *roots[100000];
    struct pair *victim = begin_scene(NULL, 0);
    size_t before = stats_of(scene.heap).heap_bytes;
    require(!midden_precise_add_roots(scene.heap, roots, COUNT(roots)));
    while (stats_of(scene.heap).heap_bytes == before)
        make_garbage(scene.heap, KIB);
    midden_precise_store(scene.heap, scene.holder, &scene.holder[SLOT], victim);
    require_survival();
}

static void hiding_by_each_barrier_in_each_kind_of_array(void **state)
{
    const midden_type *types[] = {DEFINE_TYPE(.element_size = 8, .element_references = at_start,
                                              .element_reference_count = 1, .tag_mask = BOX_MASK,
                                              .reference_tags = &box_tag, .reference_tag_count = 1),
                                  DEFINE_TYPE(.element_size = 8, .trace_elements = trace_boxes),
                                  DEFINE_TYPE(.element_size = 8, .trace = trace_all_boxes), NULL};
    for (size_t i = 0; i < 3 * COUNT(types); i++) {
        uint64_t tag = types[i / 3] ? box_tag : 0;
        uint64_t word = (uintptr_t)begin_scene(types[i / 3], tag) | tag;
        if (i % 3 == 0)
            midden_precise_store_tagged(scene.heap, scene.holder, &scene.holder[SLOT], word);
        scene.holder[SLOT] = word;
        if (i % 3 == 1)
            midden_precise_touch(scene.heap, scene.holder);
        if (i % 3 == 2)
            midden_precise_touch_elements(scene.heap, scene.holder, SLOT, 1);
        require_survival();
    }
}

/* With plain stores, as the newest object may be filled. The long one is born old. */
static void hiding_in_the_newest_object(void **state)
{
    for (size_t length = 1; length <= 10000; length *= 10000) {
        struct pair *victim = begin_scene(NULL, 0);
        {
            MIDDEN_HOLD(scene.heap, victim);
            void **newest = midden_precise_alloc_array(scene.heap, vector_type, length);
            newest[0] = victim;
            midden_precise_store(scene.heap, scene.holder, &scene.holder[SLOT], newest);
        }
        require_survival();
    }
}

static void hiding_in_a_pinned_young_object(void **state)
{
    struct pair *victim = begin_scene(NULL, 0);
    require(!midden_precise_pin(scene.heap, cons(scene.heap, 4, victim)));
    require_survival();
}

static void hiding_in_each_kind_of_root(void **state)
{
    static struct pair *global;
    global = begin_scene(NULL, 0);
    require(!midden_precise_add_roots(scene.heap, &global, 1));
    require_survival();

    struct pair *victim = begin_scene(NULL, 0);
    require(!midden_precise_pin(scene.heap, victim));
    require_survival();

    begin_scene(NULL, 0);
    struct pair *held = midden_precise_weak_get(scene.witness);
    MIDDEN_HOLD(scene.heap, held);
    require_survival();
}

static void hiding_in_an_ephemeron(void **state)
{
    struct pair *victim = begin_scene(NULL, 0);
    midden_precise_heap *heap = scene.heap;
    require(!midden_precise_pin(heap, victim));
    midden_precise_weak *ephemeron = midden_precise_ephemeron_new(heap, scene.holder, NULL);
    midden_precise_store(heap, scene.holder, &scene.holder[SLOT], ephemeron);
    step(heap);
    midden_precise_ephemeron_set_value(heap, (void *)scene.holder[SLOT], victim);
    midden_precise_unpin(heap, victim);
    require_survival();
}

static void keep_object(midden_precise_heap *heap, void *object, void *root)
{
    *(void **)root = object;
}

static void what_the_dying_reach_is_marked_in_steps_too(void **state)
{
    midden_precise_heap *heap = NEW_HEAP(0);
    struct pair *saved = countdown(heap, CHAIN_LENGTH);
    MIDDEN_HOLD(heap, saved);
    require(!midden_precise_add_finalizer(heap, saved, keep_object, &saved));
    collect(heap);
    saved = NULL;
    require_at_least(finish_cycle(heap), 10);
    make_garbage(heap, 2 * MIB);
    assert_true(counts_down(saved, CHAIN_LENGTH));
}

static void count_call(midden_precise_heap *heap, void *object, void *count)
{
    require(((struct pair *)object)->number % 3 == 0);
    ++*(size_t *)count;
}

/* Young ones come and go meanwhile, and push the others about. */
static void many_finalizers_are_judged_in_steps(void **state)
{
    enum { OBJECTS = 30000 };
    size_t old_calls = 0, young_calls = 0, steps = 0;
    midden_precise_heap *heap = NEW_HEAP(0);
    struct pair **table = midden_precise_alloc_array(heap, vector_type, OBJECTS);
    require(!midden_precise_pin(heap, table));
    for (size_t i = 0; i < OBJECTS; i++) {
        struct pair *pair = cons(heap, i, NULL);
        midden_precise_store(heap, table, &table[i], pair);
        require(!midden_precise_add_finalizer(heap, pair, count_call, &old_calls));
    }
    collect(heap);
    for (size_t i = 0; i < OBJECTS; i += 3)
        table[i] = NULL;
    for (uint64_t before = stats_of(heap).full_collections;
         stats_of(heap).full_collections == before; steps++) {
        require(!midden_precise_add_finalizer(heap, cons(heap, 0, NULL), count_call, &young_calls));
        step(heap);
    }
    assert_true(old_calls == OBJECTS / 3 && young_calls == steps);
    /* Marking alone takes a step for each 1,024 objects and each 32 KiB of the table. */
    require_at_least(steps, OBJECTS / 1024 * 3 / 2);
}

static void a_long_array_is_marked_in_steps(void **state)
{
    midden_precise_heap *heap = NEW_HEAP(0);
    require(!midden_precise_pin(heap, midden_precise_alloc_array(heap, vector_type, MIB)));
    require_at_least(finish_cycle(heap), 100);
}

static void a_requested_collection_frees_what_a_cycle_had_marked(void **state)
{
    for (size_t steps = 0; steps < 60; steps += 3) {
        begin_scene(NULL, 0);
        for (size_t i = 0; i < steps; i++)
            step(scene.heap);
        scene.holder = NULL;
        scene.witness = NULL;
        collect(scene.heap);
        assert_int_equal(stats_of(scene.heap).live_bytes, 0);
        midden_precise_destroy(scene.heap);
    }
}

IN_BOTH_MODES(idle_time_is_used_only_when_there_is_work)
{
    struct pair *list = countdown(heap, CHAIN_LENGTH);
    MIDDEN_HOLD(heap, list);
    collect(heap);
    uint64_t before = stats_of(heap).full_collections;
    assert_int_equal(midden_precise_step(heap, UINT64_MAX), 0);
    assert_int_equal(stats_of(heap).full_collections, before);
    require(midden_precise_alloc_array(heap, bytes_type, 32 * CHAIN_LENGTH / 100 * 55));
    assert_int_equal(midden_precise_step(heap, 0), mode == MIDDEN_PRECISE_GENERATIONAL);
    assert_int_equal(midden_precise_step(heap, UINT64_MAX), 0);
    assert_int_equal(stats_of(heap).full_collections, before + 1);
    assert_true(counts_down(list, CHAIN_LENGTH));
}

static void count_pause(void *counts, unsigned extent, uint64_t pause_ns)
{
    ((uint64_t *)counts)[extent]++;
}

/* Even a target that leaves no time at all. */
static void steps_keep_up_with_small_and_large_objects(void **state)
{
    enum { LIVE_BYTES = 4 << 20 };
    for (size_t length = 7; length < 100000; length *= 100) {
        uint64_t counts[MIDDEN_PRECISE_EVACUATION + 1] = {0};
        midden_precise_heap *heap =
            NEW_HEAP(.pause_target_ns = 1, .collected = count_pause, .data = counts);
        size_t slots = LIVE_BYTES / 8 / (length + 1);
        void **table = midden_precise_alloc_array(heap, vector_type, slots);
        require(!midden_precise_pin(heap, table));
        for (size_t i = 0; i < 16 * slots; i++) {
            void *vector = midden_precise_alloc_array(heap, vector_type, length);
            midden_precise_store(heap, table, &table[i % slots], vector);
        }
        require_at_most(stats_of(heap).peak_heap_bytes, 6 * LIVE_BYTES);
        require_at_least(counts[MIDDEN_PRECISE_STEP], 2 * counts[MIDDEN_PRECISE_FULL]);
        assert_int_equal(counts[MIDDEN_PRECISE_FULL], stats_of(heap).full_collections);
        midden_precise_destroy(heap);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_object_that_is_not_hidden_anywhere_dies),
        cmocka_unit_test(hiding_in_a_marked_object),
        cmocka_unit_test(hiding_after_the_nursery_has_changed),
        cmocka_unit_test(hiding_by_each_barrier_in_each_kind_of_array),
        cmocka_unit_test(hiding_in_the_newest_object),
        cmocka_unit_test(hiding_in_a_pinned_young_object),
        cmocka_unit_test(hiding_in_each_kind_of_root),
        cmocka_unit_test(hiding_in_an_ephemeron),
        cmocka_unit_test(what_the_dying_reach_is_marked_in_steps_too),
        cmocka_unit_test(many_finalizers_are_judged_in_steps),
        cmocka_unit_test(a_long_array_is_marked_in_steps),
        cmocka_unit_test(a_requested_collection_frees_what_a_cycle_had_marked),
        cmocka_unit_test(idle_time_is_used_only_when_there_is_work),
        cmocka_unit_test(steps_keep_up_with_small_and_large_objects),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
