/* Exactly where each policy puts a block. A request of 8n - 4 bytes makes a block of 8n. */
#include "region/fixture.h"

enum { HEADER = 4, HOLES = 5 };

static struct midden_region *region;
static char *hole[HOLES], *top;

static char *block_of(size_t bytes)
{
    return take(region, bytes - HEADER);
}

/* Makes free blocks with live ones between them, freeing them in the order that `order` spells. */
static void make_holes(midden_region_policy *policy, options chosen, const char *order)
{
    static const size_t bytes[HOLES] = {48, 400, 96, 208, 96};
    region = fresh(policy, 16 * KIB, chosen);
    for (size_t i = 0; i < HOLES; i++) {
        hole[i] = block_of(bytes[i]);
        top = block_of(16) + 16;
    }
    for (; *order; order++)
        give(region, hole[*order - '0']);
}

static void bump_never_looks_back(void **state)
{
    make_holes(midden_region_bump, (options){0}, "01234");
    assert_ptr_equal(block_of(16), top);
    give(region, top);
    assert_ptr_equal(block_of(24), top);
    assert_ptr_equal(block_of(24), top + 24);
}

static void bump_releases_to_nested_marks(void **state)
{
    region = fresh(midden_region_bump, KIB, (options){0});
    char *kept = block_of(32);
    uint32_t outer = midden_region_mark(region);
    char *first = block_of(32);
    uint32_t inner = midden_region_mark(region);
    char *second = block_of(32), *third = block_of(32);
    assert_ptr_equal(first, kept + 32 + 16);

    assert_int_equal(midden_region_release(region, inner), MIDDEN_REGION_OK);
    assert_ptr_equal(block_of(200), first + 32);
    require(midden_region_free(region, second) && midden_region_free(region, third));
    require(midden_region_release(region, inner));
    assert_int_equal(midden_region_release(region, outer), MIDDEN_REGION_OK);
    assert_ptr_equal(block_of(32), kept + 32);
    assert_int_equal(stats_of(region).live_blocks, 2);
    require_sound(region);
}

static void nothing_grows_across_a_mark(void **state)
{
    region = fresh(midden_region_bump, KIB, (options){0});
    char *before = block_of(32);
    uint32_t mark = midden_region_mark(region);
    assert_ptr_equal(midden_region_realloc(region, before, 100), before + 32 + 16);
    assert_int_equal(midden_region_release(region, mark), MIDDEN_REGION_OK);
    assert_ptr_equal(block_of(16), before);
}

static void implicit_first_fit_takes_the_lowest(void **state)
{
    make_holes(midden_region_implicit, (options){0}, "43210");
    assert_ptr_equal(block_of(96), hole[1]);
    assert_ptr_equal(block_of(48), hole[0]);
    assert_ptr_equal(block_of(96), hole[1] + 96);
    assert_ptr_equal(block_of(216), top);
}

static void implicit_next_fit_resumes_and_wraps(void **state)
{
    make_holes(midden_region_implicit, (options){.fit = MIDDEN_REGION_NEXT_FIT}, "01234");
    assert_ptr_equal(block_of(400), hole[1]);
    assert_ptr_equal(block_of(208), hole[3]);
    assert_ptr_equal(block_of(48), hole[4]);
    assert_ptr_equal(block_of(48), hole[4] + 48);
    assert_ptr_equal(block_of(48), hole[0]);
}

static void best_fit_takes_the_lowest_of_the_smallest(void **state)
{
    const options best = {.fit = MIDDEN_REGION_BEST_FIT, .order = MIDDEN_REGION_ADDRESS_ORDER};
    const struct variant variants[] = {{midden_region_implicit, {.fit = best.fit}},
                                       {midden_region_explicit, best},
                                       {.policy = midden_region_tree}};
    for (size_t i = 0; i < COUNT(variants); i++) {
        make_holes(variants[i].policy, variants[i].options, "20413");
        assert_ptr_equal(block_of(56), hole[2]);
        assert_ptr_equal(block_of(56), hole[4]);
        assert_ptr_equal(block_of(56), hole[3]);
        assert_ptr_equal(block_of(40), hole[2] + 56);
        assert_ptr_equal(block_of(408), top);
    }
}

static void explicit_lists_keep_their_order(void **state)
{
    /* By order, then by fit: the holes that two requests get. */
    const char *expected[3][3] = {{"21", "21", "24"}, {"43", "43", "42"}, {"11", "12", "24"}};
    for (size_t order = 0; order < 3; order++) {
        for (size_t fit = 0; fit < 3; fit++) {
            make_holes(midden_region_explicit, (options){.order = order, .fit = fit}, "43102");
            size_t first = expected[order][fit][0] - '0', second = expected[order][fit][1] - '0';
            assert_ptr_equal(block_of(96), hole[first]);
            assert_ptr_equal(block_of(96), hole[second] + (first == second ? 96 : 0));
        }
    }
}

static void segregated_tries_its_own_bin_and_then_the_next(void **state)
{
    make_holes(midden_region_segregated, (options){0}, "01234");
    assert_ptr_equal(block_of(96), hole[4]);
    assert_ptr_equal(block_of(104), hole[3]);
    assert_ptr_equal(block_of(56), hole[3] + 104);
    assert_ptr_equal(block_of(216), hole[1]);
}

static void segregated_searches_a_whole_bin_before_it_fails(void **state)
{
    region = fresh(midden_region_segregated, 8 * KIB, (options){0});
    char *blocks[40];
    for (size_t i = 0; i < COUNT(blocks); i++) {
        blocks[i] = block_of(i ? 32 : 56);
        block_of(16);
    }
    while (midden_region_alloc(region, 0))
        continue;
    for (size_t i = 0; i < COUNT(blocks); i++)
        give(region, blocks[i]);
    assert_ptr_equal(block_of(56), blocks[0]);
}

static void deferred_blocks_merge_only_when_a_search_fails(void **state)
{
    for (int defers = 0; defers < 2; defers++) {
        region = fresh(midden_region_segregated, 4 * KIB, (options){.defers_coalescing = defers});
        char *first = block_of(64), *second = block_of(64);
        block_of(16);
        give(region, first);
        give(region, second);
        assert_int_equal(stats_of(region).set_aside_bytes, defers ? 128 : 0);
        char *again = block_of(64);
        assert_ptr_equal(again, defers ? second : first);
        give(region, again);
        assert_ptr_equal(block_of(128), first);
    }
}

static void default_takes_a_close_fit(void **state)
{
    make_holes(midden_region_default, (options){0}, "01234");
    assert_ptr_equal(block_of(200), hole[3]);
    assert_ptr_equal(block_of(88), hole[4]);
    assert_ptr_equal(block_of(104), hole[1]);
    assert_ptr_equal(block_of(48), hole[0]);
    assert_ptr_equal(block_of(304), top);
}

static void default_packs_a_busy_size_with_no_headers(void **state)
{
    for (size_t alignment = 8; alignment <= 16; alignment *= 2) {
        region = fresh(midden_region_default, MIB, (options){.alignment = alignment});
        take(region, 32 * KIB);
        for (size_t i = 0; i < 64; i++)
            require(midden_region_usable_size(region, take(region, 32)) > 32);
        char *first = take(region, 32);
        for (size_t i = 1; i < 16; i++)
            assert_ptr_equal(take(region, 32 - i % alignment), first + 32 * i);
        give(region, first + 96);
        give(region, first + 32);
        assert_ptr_equal(take(region, 32), first + 32);
        assert_ptr_equal(midden_region_realloc(region, first, 26), first);
        require_sound(region);
    }
}

static void default_gives_back_its_runs_and_their_map(void **state)
{
    static char *cells[60000];
    region = fresh(midden_region_default, MOST_BYTES, (options){0});
    size_t whole = stats_of(region).largest_free_bytes;
    for (size_t i = 0; i < COUNT(cells); i++)
        cells[i] = take(region, 56);
    require(midden_region_extent(region) < COUNT(cells) * 56 / 100 * 105);
    require_sound(region);
    for (size_t i = 0; i < COUNT(cells); i++)
        give(region, cells[i * 7 % COUNT(cells)]);
    assert_int_equal(stats_of(region).free_blocks, 1);
    take(region, whole);
}

static void default_keeps_one_empty_run_at_most(void **state)
{
    region = fresh(midden_region_default, 48 * KIB, (options){0});
    give(region, take(region, 42 * KIB));
    char *lasting;
    while (midden_region_usable_size(region, lasting = take(region, 16)) != 16)
        give(region, lasting);
    for (int round = 0; round < 80; round++)
        for (size_t size = 24; size <= 256; size += 8)
            give(region, take(region, size));
    size_t set_aside_bytes = stats_of(region).set_aside_bytes;
    require(set_aside_bytes >= 512 + 512 && set_aside_bytes <= 512 + 768);
    char *large = take(region, stats_of(region).largest_free_bytes);
    require(midden_region_usable_size(region, large) > 45 * KIB);
}

static void realtime_takes_a_close_fit_and_grows_forwards(void **state)
{
    region = fresh(midden_region_realtime, 8 * KIB, (options){0});
    char *large = block_of(1024), *grown = block_of(64), *small = block_of(528);
    block_of(16);
    give(region, small);
    give(region, large);
    assert_ptr_equal(block_of(520), small);
    give(region, small);
    assert_ptr_equal(midden_region_realloc(region, grown, 64 + 528 - HEADER), grown);
    assert_ptr_equal(midden_region_realloc(region, grown, 32 - HEADER), grown);
    assert_ptr_equal(block_of(560), grown + 32);
    assert_ptr_equal(midden_region_realloc(region, grown, 100), large);
    require_sound(region);
}

static void blocks_split_only_if_a_block_is_left(void **state)
{
    make_holes(midden_region_tree, (options){0}, "24");
    assert_int_equal(midden_region_usable_size(region, block_of(88)), 96 - HEADER);
    assert_int_equal(midden_region_usable_size(region, block_of(80)), 80 - HEADER);
    assert_ptr_equal(block_of(16), hole[4] + 80);
}

/* Four blocks of 64 bytes in a row, the second of them patterned. */
static char *start_row(size_t index)
{
    region = fresh(variant(index).policy, 8 * KIB, variant(index).options);
    char *first = block_of(64);
    pattern_fill(block_of(64), 60, 1);
    block_of(64);
    block_of(64);
    return first;
}

static void give_and_merge(char *block)
{
    give(region, block);
    midden_region_coalesce(region);
}

static void free_merges_on_both_sides(void **state)
{
    for (size_t i = 0; i < VARIANT_COUNT; i++) {
        char *row = start_row(i);
        give_and_merge(row);
        give_and_merge(row + 128);
        assert_int_equal(stats_of(region).free_blocks, 3);
        give_and_merge(row + 64);
        assert_int_equal(stats_of(region).free_blocks, 2);
        give_and_merge(row + 192);
        assert_ptr_equal(block_of(512), row);
    }
}

static void require_resized(char *block, size_t bytes, const char *expected)
{
    assert_ptr_equal(midden_region_realloc(region, block, bytes - HEADER), expected);
    assert_int_equal(midden_region_usable_size(region, expected), bytes - HEADER);
    require(pattern_holds(expected, bytes < 64 ? bytes - HEADER : 60, 1));
    require_sound(region);
}

static void realloc_uses_what_is_beside_it(void **state)
{
    for (size_t i = 0; i < FULL_VARIANT_COUNT; i++) {
        char *row = start_row(i);
        assert_ptr_equal(midden_region_realloc(region, row + 64, 53), row + 64);
        require_resized(row + 64, 64, row + 64);
        require_resized(row + 64, 32, row + 64);
        assert_int_equal(stats_of(region).free_blocks, 2);

        row = start_row(i);
        give_and_merge(row);
        give_and_merge(row + 128);
        require_resized(row + 64, 96, row + 64);
        require_resized(row + 64, 192, row);

        row = start_row(i);
        require_resized(row + 64, 72, row + 256);
        require_resized(row + 256, 2048, row + 256);
    }
}

static void aligned_blocks_give_back_their_padding(void **state)
{
    region = fresh(midden_region_tree, 16 * KIB, (options){0});
    char *first = block_of(16);
    char *aligned = midden_region_alloc_aligned(region, 4096, 60);
    char *expected = first + 32 + (0 - (uintptr_t)(first + 32)) % 4096;
    require(aligned == expected || aligned == first + 16);
    assert_int_equal(midden_region_extent(region), aligned + 60 - buffer);
    assert_int_equal(stats_of(region).overhead_bytes, 2 * HEADER);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(bump_never_looks_back),
        cmocka_unit_test(bump_releases_to_nested_marks),
        cmocka_unit_test(nothing_grows_across_a_mark),
        cmocka_unit_test(implicit_first_fit_takes_the_lowest),
        cmocka_unit_test(implicit_next_fit_resumes_and_wraps),
        cmocka_unit_test(best_fit_takes_the_lowest_of_the_smallest),
        cmocka_unit_test(explicit_lists_keep_their_order),
        cmocka_unit_test(segregated_tries_its_own_bin_and_then_the_next),
        cmocka_unit_test(segregated_searches_a_whole_bin_before_it_fails),
        cmocka_unit_test(deferred_blocks_merge_only_when_a_search_fails),
        cmocka_unit_test(default_takes_a_close_fit),
        cmocka_unit_test(default_packs_a_busy_size_with_no_headers),
        cmocka_unit_test(default_gives_back_its_runs_and_their_map),
        cmocka_unit_test(default_keeps_one_empty_run_at_most),
        cmocka_unit_test(realtime_takes_a_close_fit_and_grows_forwards),
        cmocka_unit_test(blocks_split_only_if_a_block_is_left),
        cmocka_unit_test(free_merges_on_both_sides),
        cmocka_unit_test(realloc_uses_what_is_beside_it),
        cmocka_unit_test(aligned_blocks_give_back_their_padding),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
