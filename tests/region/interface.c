/* Options, limits, growth, attaching and statistics. */
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "region/fixture.h"

static enum midden_region_error try_create(midden_region_policy *policy, size_t bytes,
                                           options given)
{
    struct midden_region region;
    given.struct_bytes = sizeof given;
    return midden_region_create(&region, buffer, bytes, policy, &given);
}

static void unsuitable_options_are_refused(void **state)
{
    const struct variant bad[] = {
        {midden_region_default, {.alignment = 4}},
        {midden_region_default, {.alignment = 32}},
        {midden_region_default, {.limit_bytes = MIB}},
        {midden_region_default, {.limit_bytes = KIB, .can_grow = true}},
        {midden_region_tree, {.fit = MIDDEN_REGION_NEXT_FIT}},
        {midden_region_implicit, {.fit = 3}},
        {midden_region_implicit, {.order = MIDDEN_REGION_FIFO}},
        {midden_region_explicit, {.defers_coalescing = true}},
        {midden_region_realtime, {.keeps_sizes = true}},
        {midden_region_realtime, {.is_collected = true}},
        {midden_region_realtime, {.order = MIDDEN_REGION_FIFO}},
        {.policy = NULL},
    };
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_int_equal(try_create(bad[i].policy, 4 * KIB, bad[i].options),
                         MIDDEN_REGION_BAD_OPTION);
    assert_int_equal(try_create(midden_region_tree, SIZE_MAX, (options){0}),
                     sizeof(size_t) > 4 ? MIDDEN_REGION_TOO_LARGE : MIDDEN_REGION_OK);

    struct midden_region *region = fresh(midden_region_tree, KIB, (options){0});
    assert_int_equal(midden_region_set_growth(region, move_break, 0, NULL),
                     MIDDEN_REGION_BAD_OPTION);
    assert_int_equal(midden_region_set_roots(region, NULL, NULL), MIDDEN_REGION_BAD_OPTION);
    assert_int_equal(midden_region_mark(region), 0);
    assert_int_equal(midden_region_release(region, 64), MIDDEN_REGION_BAD_OPTION);
    assert_int_equal(midden_region_create(region, buffer, KIB, midden_region_tree, &(options){0}),
                     MIDDEN_REGION_BAD_OPTION);
}

static void options_may_be_those_of_another_release(void **state)
{
    struct midden_region region;
    struct {
        options known;
        size_t added;
    } later = {{.struct_bytes = sizeof later, .alignment = 16}, 0};
    assert_int_equal(midden_region_create(&region, buffer, KIB, midden_region_tree, &later.known),
                     MIDDEN_REGION_OK);
    later.added = 1;
    assert_int_equal(midden_region_create(&region, buffer, KIB, midden_region_tree, &later.known),
                     MIDDEN_REGION_BAD_OPTION);

    /* The fit would be refused, if it were read. */
    options earlier = {offsetof(options, limit_bytes), 16, .fit = MIDDEN_REGION_NEXT_FIT};
    assert_int_equal(midden_region_create(&region, buffer, KIB, midden_region_tree, &earlier),
                     MIDDEN_REGION_OK);
    for (int i = 0; i < 4; i++)
        assert_int_equal((uintptr_t)take(&region, 17) % 16, 0);
}

static void a_tiny_buffer_is_refused_or_kept_within(void **state)
{
    for (size_t i = 0; i < VARIANT_COUNT; i++) {
        for (size_t bytes = 0; bytes < 800; bytes++) {
            struct midden_region region;
            memset(buffer, 7, KIB);
            char *start = buffer + bytes % 13;
            enum midden_region_error error =
                midden_region_create(&region, start, bytes, variant(i).policy, NULL);
            require(!error || (error == MIDDEN_REGION_TOO_SMALL && bytes < 700));
            for (char *block; !error && (block = midden_region_alloc(&region, 12));)
                memset(block, 0, 12);
            require(all_bytes_are(buffer, bytes % 13, 7) && all_bytes_are(start + bytes, 64, 7));
        }
    }
}

static void impossible_requests_fail_and_change_nothing(void **state)
{
    const size_t sizes[] = {64 * KIB, INT32_MAX, UINT32_MAX - 3, SIZE_MAX / 2 + 9, SIZE_MAX};
    for (size_t i = 0; i < VARIANT_COUNT + FULL_VARIANT_COUNT; i++) {
        struct variant chosen = variant(i / 2);
        chosen.options.keeps_sizes = i % 2;
        struct midden_region *region = fresh(chosen.policy, 64 * KIB, chosen.options);
        char *block = take(region, 0);
        require(take(region, 0) != block);
        memcpy(buffer + MIB, buffer, 64 * KIB);
        for (size_t j = 0; j < COUNT(sizes); j++) {
            require(!midden_region_alloc(region, sizes[j]));
            require(!midden_region_realloc(region, block, sizes[j]));
            require(!midden_region_alloc_aligned(region, 64, sizes[j]));
        }
        require(!midden_region_calloc(region, SIZE_MAX / 2 + 2, 2));
        require(!midden_region_alloc_aligned(region, 0, 8));
        require(!midden_region_alloc_aligned(region, 24, 8));
        require(!midden_region_alloc_aligned(region, SIZE_MAX / 2 + 1, 8));
        require(!memcmp(buffer + MIB, buffer, 64 * KIB));
    }
}

static void offsets_reach_4_gib(void **state)
{
    size_t bytes = sizeof(size_t) > 4 ? 4 * GIB : GIB;
    char *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    require(memory != MAP_FAILED);
    for (size_t i = 0; i < VARIANT_COUNT; i++) {
        struct midden_region region;
        require(!midden_region_create(&region, memory, bytes, variant(i).policy, NULL));
        char *huge = take(&region, bytes - 128 * KIB), *last = NULL;
        require(!midden_region_alloc(&region, bytes / 2));
        require(!midden_region_alloc_aligned(&region, bytes / 2, bytes / 2));
        for (char *block; (block = midden_region_alloc(&region, 200));)
            last = block;
        require(!midden_region_realloc(&region, last, bytes / 2));
        give(&region, last);
        give(&region, huge);
        require_sound(&region);
        if (variant(i).policy != midden_region_bump)
            assert_ptr_equal(take(&region, bytes - MIB), huge);
    }
    munmap(memory, bytes);
}

static void *grow_elsewhere(size_t bytes, void *context)
{
    return buffer + MIB;
}

static void growth_comes_in_steps_up_to_the_limit(void **state)
{
    struct midden_region *region =
        fresh(midden_region_tree, KIB, (options){.can_grow = true, .limit_bytes = 10000});
    require(!midden_region_alloc(region, 2000));
    require(!midden_region_set_growth(region, grow_elsewhere, 1, NULL));
    require(!midden_region_alloc(region, 2000));

    struct program_break program_break = {buffer + KIB, buffer + MIB, 0};
    require(!midden_region_set_growth(region, move_break, 4 * KIB, &program_break));
    char *block = take(region, 2000);
    assert_ptr_equal(program_break.end, buffer + 5 * KIB);
    assert_ptr_equal(midden_region_realloc(region, block, 9900), block);
    assert_ptr_equal(program_break.end, buffer + 10000);
    require(!midden_region_alloc(region, 100));
    assert_int_equal(program_break.calls, 2);
    assert_int_equal(stats_of(region).region_bytes, 10000);
}

static void reset_and_create_forget_every_block(void **state)
{
    for (size_t i = 0; i < VARIANT_COUNT; i++) {
        struct midden_region *region = fresh(variant(i).policy, 64 * KIB, variant(i).options);
        char *blocks[1200];
        for (size_t j = 0; j < COUNT(blocks); j++)
            blocks[j] = take(region, 40);
        midden_region_set_anchor(region, blocks[1]);
        if (i % 2)
            fresh(variant(i).policy, 64 * KIB, variant(i).options);
        else
            midden_region_reset(region);
        assert_ptr_equal(take(region, 60 * KIB), blocks[0]);
        for (size_t j = 1; j < COUNT(blocks); j++)
            require(midden_region_free(region, blocks[j]) != MIDDEN_REGION_OK);
        require(!midden_region_anchor(region));
        require_sound(region);
    }
}

static void attaching_says_what_is_wrong(void **state)
{
    struct midden_region other;
    midden_region_policy *tree = midden_region_tree;
    fresh(tree, KIB, (options){.alignment = 16});
    assert_int_equal(midden_region_attach(&other, buffer, KIB, midden_region_bump),
                     MIDDEN_REGION_OTHER_POLICY);
    assert_int_equal(midden_region_attach(&other, buffer, KIB - 1, tree), MIDDEN_REGION_TOO_SMALL);
    assert_int_equal(midden_region_attach(&other, buffer + KIB, KIB, tree),
                     MIDDEN_REGION_NOT_A_REGION);
    memcpy(buffer + 2 * KIB + 8, buffer, KIB);
    assert_int_equal(midden_region_attach(&other, buffer + 2 * KIB + 8, KIB, tree),
                     MIDDEN_REGION_MISALIGNED);
    memset(buffer + 20, 0xff, 4);
    assert_int_equal(midden_region_attach(&other, buffer, KIB, tree), MIDDEN_REGION_DAMAGED);
    buffer[4]++;
    assert_int_equal(midden_region_attach(&other, buffer, KIB, tree), MIDDEN_REGION_OTHER_VERSION);
}

static void another_process_carries_on_at_another_address(void **state)
{
    int file = memfd_create("region", 0), status;
    require(file >= 0 && ftruncate(file, MIB) == 0);
    char *here = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    struct midden_region region;
    require(!midden_region_create(&region, here, MIB, midden_region_default, NULL));
    for (int i = 0; i < 5000; i++)
        midden_region_set_anchor(&region, strcpy(take(&region, 16), "question"));

    if (fork() == 0) {
        char *there = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        munmap(here, MIB);
        require(!midden_region_attach(&region, there, MIB, midden_region_default));
        require(!strcmp(midden_region_anchor(&region), "question"));
        require(!midden_region_free(&region, midden_region_anchor(&region)));
        midden_region_set_anchor(&region, strcpy(take(&region, 500), "answer"));
        _exit(0);
    }
    require(wait(&status) > 0 && status == 0);
    assert_string_equal(midden_region_anchor(&region), "answer");
    assert_int_equal(stats_of(&region).live_blocks, 5000);
    require_sound(&region);
}

static void statistics_measure_both_kinds_of_fragmentation(void **state)
{
    for (int keeps_sizes = 0; keeps_sizes < 2; keeps_sizes++) {
        struct midden_region *region =
            fresh(midden_region_implicit, 64 + 400, (options){.keeps_sizes = keeps_sizes});
        char *large = take(region, 233);
        take(region, 10);
        char *small = take(region, 73);
        take(region, 54);
        give(region, large);
        give(region, small);

        struct midden_region_stats stats = stats_of(region);
        assert_int_equal(stats.live_blocks, 2);
        assert_int_equal(stats.live_bytes, keeps_sizes ? 64 : 72);
        assert_int_equal(stats.internal_fragmentation, keeps_sizes ? 200 : 100);
        assert_int_equal(stats.free_bytes, 320);
        assert_int_equal(stats.largest_free_bytes, keeps_sizes ? 235 : 236);
        assert_int_equal(stats.external_fragmentation, 250);
        assert_int_equal(stats.control_bytes, 64);
        assert_int_equal(stats.peak_extent_bytes, 460);

        size_t shorter[2] = {0, 7};
        midden_region_get_stats(region, (void *)shorter, sizeof shorter[0]);
        require(shorter[0] == 464 && shorter[1] == 7);
    }
}

static bool count_to_two(const struct midden_region_piece *piece, void *count)
{
    return ++*(int *)count < 2;
}

static void a_visitor_can_stop_the_walk(void **state)
{
    struct midden_region *region = fresh(midden_region_tree, KIB, (options){0});
    take(region, 1);
    int count = 0;
    require(!midden_region_walk(region, count_to_two, &count));
    assert_int_equal(count, 2);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(unsuitable_options_are_refused),
        cmocka_unit_test(options_may_be_those_of_another_release),
        cmocka_unit_test(a_tiny_buffer_is_refused_or_kept_within),
        cmocka_unit_test(impossible_requests_fail_and_change_nothing),
        cmocka_unit_test(offsets_reach_4_gib),
        cmocka_unit_test(growth_comes_in_steps_up_to_the_limit),
        cmocka_unit_test(reset_and_create_forget_every_block),
        cmocka_unit_test(attaching_says_what_is_wrong),
        cmocka_unit_test(another_process_carries_on_at_another_address),
        cmocka_unit_test(statistics_measure_both_kinds_of_fragmentation),
        cmocka_unit_test(a_visitor_can_stop_the_walk),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
