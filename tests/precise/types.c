/* Descriptions and options: what is refused, and structs from other releases. */
#include "objects.h"

static void define_faulty(void *info)
{
    require(!midden_type_define(info, sizeof(struct midden_type_info)) && errno == EINVAL);
}

static void create_faulty(void *options)
{
    require(!midden_precise_create(options, sizeof(struct midden_precise_options)) &&
            errno == EINVAL);
}

static void require_refusal(void (*attempt)(void *), const void *argument, const char *words)
{
    struct outcome outcome = run_in_child(attempt, (void *)argument);
    require_success(outcome);
    require(has_message(outcome.errors, words));
}

static void trace_nothing(void *object, size_t length, midden_visitor *visit, void *context)
{
}

static void trace_no_elements(void *object, size_t first, size_t count, midden_visitor *visit,
                              void *context)
{
}

static void faulty_descriptions_are_refused(void **state)
{
    const size_t odd[] = {4}, far[] = {16}, twice[] = {8, 8};
    const uint64_t tags[] = {2};
    const struct {
        struct midden_type_info info;
        const char *words;
    } cases[] = {
        {{.name = "cell", .size = 16, .references = odd, .reference_count = 1},
         "'cell': a reference's offset is not a multiple"},
        {{.size = 23, .references = far, .reference_count = 1}, "lies past the end"},
        {{.size = 16, .references = twice, .reference_count = 2}, "listed twice"},
        {{.size = 16, .reference_count = 1}, "counted but not listed"},
        {{.references = at_start, .reference_count = 1}, "than would fit"},
        {{.size = 8, .references = at_start, .reference_count = 1, .trace = trace_nothing}, "both"},
        {{.element_size = 12, .element_references = at_start, .element_reference_count = 1},
         "multiples of 8"},
        {{.size = SIZE_MAX}, "2 GiB or more"},
        {{.size = 8,
          .references = at_start,
          .reference_count = 1,
          .weak_references = at_start,
          .weak_reference_count = 1},
         "listed twice"},
        {{.element_size = 8, .element_weak_references = far, .element_weak_reference_count = 1},
         "past the end"},
        {{.tag_mask = 8, .reference_tags = tags, .reference_tag_count = 1}, "other than the low 3"},
        {{.tag_mask = 1, .reference_tags = tags, .reference_tag_count = 1}, "outside tag_mask"},
        {{.tag_mask = 7}, "need each other"},
        {{.tag_mask = 7, .reference_tags = tags, .reference_tag_count = 17}, "more than 16 tags"},
        {{.tag_mask = 7, .reference_tags = tags, .reference_tag_count = 1, .trace = trace_nothing},
         "both tags and"},
        {{.trace_elements = trace_no_elements}, "but no elements"},
        {{.alignment = 32}, "alignment"},
    };
    for (size_t i = 0; i < COUNT(cases); i++)
        require_refusal(define_faulty, &cases[i].info, cases[i].words);
    require_refusal(define_faulty, NULL, "no description");
}

static void faulty_options_are_refused(void **state)
{
    const struct {
        struct midden_precise_options options;
        const char *words;
    } cases[] = {
        {{.mode = 2}, "no such mode"},
        {{.flags = 1 << 30}, "no such flag"},
        {{.limit_bytes = 1000}, "limit_bytes is under"},
        {{.nursery_bytes = 1000}, "nursery_bytes is not from"},
        {{.nursery_bytes = MIB, .limit_bytes = MIB}, "over half"},
        {{.growth_percent = SIZE_MAX}, "growth_percent"},
        {{.limit_bytes = MIB, .reserve_bytes = MIB / 2}, "over a quarter"},
    };
    for (size_t i = 0; i < COUNT(cases); i++)
        require_refusal(create_faulty, &cases[i].options, cases[i].words);
}

static void structs_may_be_shorter_or_longer(void **state)
{
    struct {
        struct midden_precise_options known;
        size_t later;
    } options = {{.limit_bytes = 1}, 0};
    assert_non_null(midden_precise_create(&options.known,
                                          offsetof(struct midden_precise_options, limit_bytes)));
    options.known.limit_bytes = 0;
    midden_precise_heap *heap = midden_precise_create(&options.known, sizeof options);
    assert_non_null(heap);
    options.later = 1;
    assert_null(midden_precise_create(&options.known, sizeof options));

    collect(heap);
    struct midden_precise_stats stats = {.heap_bytes = 7};
    midden_precise_get_stats(heap, &stats, offsetof(struct midden_precise_stats, heap_bytes));
    assert_int_equal(stats.full_collections, 1);
    assert_int_equal(stats.heap_bytes, 7);
}

IN_BOTH_MODES(references_may_lie_far_into_both_parts)
{
    enum { WORDS = 100, LENGTH = 50 };
    size_t offsets[] = {8 * (WORDS - 1), 0};
    const midden_type *type =
        DEFINE_TYPE(.size = 8 * WORDS, .references = offsets, .reference_count = 2,
                    .element_size = 8 * WORDS, .element_references = offsets,
                    .element_reference_count = 2);
    offsets[0] = 8;
    struct pair **object = midden_precise_alloc_array(heap, type, LENGTH);
    MIDDEN_HOLD(heap, object);
    for (size_t part = 0; part <= LENGTH; part++) {
        struct pair *list = countdown(heap, part + 1);
        midden_precise_store(heap, object, &object[part * WORDS + WORDS - 1], list);
    }
    collect(heap);
    make_garbage(heap, MIB);
    for (size_t part = 0; part <= LENGTH; part++)
        assert_true(counts_down(object[part * WORDS + WORDS - 1], part + 1));
    require_at_least(stats_of(heap).live_bytes, 8 * WORDS * LENGTH + 16 * LENGTH * LENGTH);
}

static void the_last_type_works_and_the_next_is_refused(void **state)
{
    const struct midden_type_info info = {.size = 8};
    midden_precise_heap *heap = midden_precise_create(NULL, 0);
    const midden_type *last = NULL;
    for (size_t i = 0; i < 65535; i++)
        last = define_type(info);
    assert_null(midden_type_define(&info, sizeof info));
    assert_int_equal(errno, ENOMEM);
    assert_ptr_equal(midden_type_of(midden_precise_alloc(heap, last)), last);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(faulty_descriptions_are_refused),
        cmocka_unit_test(faulty_options_are_refused),
        cmocka_unit_test(structs_may_be_shorter_or_longer),
        cmocka_unit_test(references_may_lie_far_into_both_parts),
        cmocka_unit_test(the_last_type_works_and_the_next_is_refused),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
