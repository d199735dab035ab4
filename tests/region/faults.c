/* Bad frees, and damage that the consistency check must name. */
#include "region/block.h"
#include "region/fixture.h"

enum { BYTES = 128 * KIB };

static struct {
    enum midden_region_error error;
    const void *pointer;
    int count;
} heard;

static void hear(enum midden_region_error error, const void *pointer, void *context)
{
    assert_ptr_equal(context, &heard);
    heard.error = error;
    heard.pointer = pointer;
    heard.count++;
}

static void require_refused(struct midden_region *region, void *pointer,
                            enum midden_region_error error)
{
    memcpy(buffer + BYTES, buffer, BYTES);
    midden_region_set_misuse_handler(region, hear, &heard);
    heard.count = 0;
    assert_int_equal(midden_region_free(region, pointer), error);
    require(!midden_region_realloc(region, pointer, 8));
    require(!midden_region_usable_size(region, pointer));
    require(heard.count == 2 && heard.error == error && heard.pointer == pointer);
    require(!memcmp(buffer + BYTES, buffer, BYTES));
}

static void bad_frees_are_named_and_change_nothing(void **state)
{
    for (size_t i = 0; i < VARIANT_COUNT; i++) {
        struct midden_region *region = fresh(variant(i).policy, BYTES, variant(i).options);
        char *blocks[1000], outside;
        for (size_t j = 0; j < COUNT(blocks); j++)
            blocks[j] = take(region, 64);
        /* Under the default policy the early ones have headers, and the late ones are cells. */
        for (char **row = blocks; row < blocks + 1000; row += 900) {
            give(region, row[1]);
            give(region, row[2]);
            require_refused(region, row[1], MIDDEN_REGION_ALREADY_FREE);
            require_refused(region, row[2], MIDDEN_REGION_ALREADY_FREE);
            require_refused(region, row[4] + 1, MIDDEN_REGION_NOT_A_BLOCK);
            require_refused(region, row[4] + 16, MIDDEN_REGION_NOT_A_BLOCK);
        }
        char *last = take(region, 4000);
        give(region, last);
        require_refused(region, last, MIDDEN_REGION_ALREADY_FREE);
        require_refused(region, &outside, MIDDEN_REGION_FOREIGN_POINTER);
        require_refused(region, buffer + BYTES, MIDDEN_REGION_FOREIGN_POINTER);
        require_refused(region, buffer, MIDDEN_REGION_NOT_A_BLOCK);
        require_refused(region, buffer + BYTES - 64, MIDDEN_REGION_NOT_A_BLOCK);
        heard.count = 0;
        give(region, NULL);
        assert_int_equal(heard.count, 0);
    }
}

static void try_every_address(midden_region_policy *policy)
{
    struct midden_region *region = fresh(policy, BYTES, (options){0});
    static bool is_live[BYTES];
    memset(is_live, 0, sizeof is_live);
    for (uint32_t value = 0, *words; (words = midden_region_alloc(region, value % 3 ? 48 : 300));) {
        /* What a plain header would look like, and a copy of a real one. */
        for (size_t i = 0; i < 12; i++)
            words[i] = value % 2 ? 16 | MDN_BLOCK_LIVE : words[-1];
        is_live[(char *)words - buffer] = true;
        value++;
    }
    for (size_t offset = 0; offset < BYTES; offset++)
        require(is_live[offset] || midden_region_free(region, buffer + offset));
    require_sound(region);
}

static void only_live_blocks_can_be_freed(void **state)
{
    try_every_address(midden_region_default);
    try_every_address(midden_region_realtime);
}

static struct midden_region *region;
static char *row[8];

/* Blocks 1, 3 and 5 are free. */
static void make_row(midden_region_policy *policy, options chosen)
{
    region = fresh(policy, BYTES, chosen);
    for (size_t i = 0; i < COUNT(row); i++)
        row[i] = take(region, 60);
    for (size_t i = 1; i <= 5; i += 2)
        give(region, row[i]);
    require_sound(region);
}

static void require_broken(const char *words, const char *where)
{
    size_t offset;
    const char *rule = midden_region_check(region, &offset);
    require(rule);
    if (!strstr(rule, words))
        assert_string_equal(rule, words);
    assert_ptr_equal(buffer + offset, where);
}

static void flip(char *block, uint32_t flags)
{
    mdn_header_flip((struct mdn_control *)buffer, block - buffer, flags);
}

static void damage_to_boundary_tags_is_named(void **state)
{
    midden_region_policy *policies[] = {midden_region_implicit, midden_region_realtime};
    for (size_t i = 0; i < COUNT(policies); i++) {
        make_row(policies[i], (options){0});
        memset(row[6], 'x', 64);
        require_broken("a header must give", row[7]);
        require_refused(region, row[6], MIDDEN_REGION_DAMAGED);

        make_row(policies[i], (options){0});
        memset(row[1], 0, 60);
        require_broken("footer must match", row[1]);
        require_refused(region, row[2], MIDDEN_REGION_DAMAGED);
    }

    make_row(midden_region_implicit, (options){0});
    flip(row[2], MDN_BLOCK_FOLLOWS_FREE);
    require_broken("whether the block before it is free", row[2]);
    flip(row[2], MDN_BLOCK_FOLLOWS_FREE | MDN_BLOCK_LIVE);
    require_broken("must be merged", row[2]);
    flip(row[2], MDN_BLOCK_MARKED);
    require_broken("marked between collections", row[2]);
    make_row(midden_region_implicit, (options){0});
    mdn_tally_of((struct mdn_control *)buffer)->used_bytes += 8;
    require_broken("bytes in use", buffer);
    memset(buffer, 0, 4);
    require_broken("control data", buffer);
}

static void damage_to_an_index_is_named(void **state)
{
    midden_region_policy *listed[] = {midden_region_explicit, midden_region_segregated,
                                      midden_region_default, midden_region_realtime};
    for (size_t i = 0; i < COUNT(listed); i++) {
        make_row(listed[i], (options){0});
        memset(row[3] + 4, 0, 4);
        require_broken("a link back", row[3]);
        make_row(listed[i], (options){0});
        memset(row[3], 'x', 4);
        require_broken("must lead to a free block", row[3]);
    }

    make_row(midden_region_segregated, (options){0});
    memset(row[3], 0, 4);
    require_broken("in the index once", buffer);

    make_row(midden_region_tree, (options){0});
    uint32_t *root = (uint32_t *)row[3], left = root[0] & ~7U, right = root[1] & ~7U;
    root[0] ^= left ^ right;
    root[1] ^= left ^ right;
    require_broken("ordered by size and address", row[3]);
    root[1]++;
    require_broken("balanced", row[3]);
}

static void damage_to_a_run_is_named(void **state)
{
    region = fresh(midden_region_default, BYTES, (options){0});
    char *cell;
    do
        cell = take(region, 64);
    while (midden_region_usable_size(region, cell) != 64);
    char *run = cell - 24;
    cell[-1] ^= 1;
    require_broken("a run's table", run);
    cell[-1] ^= 1;
    memset(run + 8, 0, 8);
    require_broken("runs that have a vacant cell", run);
}

static void the_check_survives_any_damage(void **state)
{
    uint64_t random = test_seed();
    for (size_t i = 0; i < VARIANT_COUNT; i = i == 8 ? VARIANT_COUNT - 1 : i + 1) {
        region = fresh(variant(i).policy, 48 * KIB, variant(i).options);
        take(region, 32 * KIB);
        char *blocks[300];
        for (size_t j = 0; j < COUNT(blocks); j++)
            blocks[j] = take(region, j % 2 ? 24 : 8 * (j % 7));
        for (size_t j = 0; j < COUNT(blocks); j += 3)
            give(region, blocks[j]);

        size_t noticed = 0, extent = midden_region_extent(region);
        for (size_t at = 0; at < extent; at += at == 2 * KIB ? 30 * KIB : 4) {
            uint32_t *word = (uint32_t *)(buffer + at), saved = *word;
            *word = at % 8 ? random_next(&random) : random_below(&random, extent) & ~7U;
            noticed += midden_region_check(region, NULL) != NULL;
            *word = saved;
        }
        require(noticed > 100);
        require_sound(region);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(bad_frees_are_named_and_change_nothing),
        cmocka_unit_test(only_live_blocks_can_be_freed),
        cmocka_unit_test(damage_to_boundary_tags_is_named),
        cmocka_unit_test(damage_to_an_index_is_named),
        cmocka_unit_test(damage_to_a_run_is_named),
        cmocka_unit_test(the_check_survives_any_damage),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
