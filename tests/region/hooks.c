/* The gauge of free memory, the lock, the failure handler and banks. */
#include "region/fixture.h"

static size_t free_bytes(const struct midden_region *region)
{
    assert_int_equal(midden_region_free_bytes(region), stats_of(region).free_bytes);
    return midden_region_free_bytes(region);
}

static void the_least_free_is_remembered_in_the_buffer(void **state)
{
    for (size_t i = 0; i < VARIANT_COUNT; i++) {
        struct midden_region *region = fresh(variant(i).policy, 16 * KIB, variant(i).options);
        size_t whole = free_bytes(region);
        assert_int_equal(midden_region_least_free_bytes(region), whole);
        char *first = take(region, 996), *second = take(region, 1996);
        give(region, first);
        midden_region_coalesce(region);
        assert_int_equal(free_bytes(region), whole - 2000);

        struct midden_region copy;
        memcpy(buffer + MIB, buffer, 16 * KIB);
        require(!midden_region_attach(&copy, buffer + MIB, 16 * KIB, variant(i).policy));
        assert_int_equal(midden_region_least_free_bytes(&copy), whole - 3000);

        /* Memory that a request takes only to give back at once does not count. */
        midden_region_reset_least_free(region);
        require(midden_region_realloc(region, second, 2004));
        require(midden_region_alloc_aligned(region, 1024, 8));
        assert_int_equal(midden_region_least_free_bytes(region), free_bytes(region));
        midden_region_reset(region);
        assert_int_equal(midden_region_least_free_bytes(region), whole);
    }
}

static void a_release_is_counted(void **state)
{
    struct midden_region *region = fresh(midden_region_bump, KIB, (options){0});
    size_t whole = free_bytes(region);
    uint32_t mark = midden_region_mark(region);
    char *hole = take(region, 100);
    take(region, 100);
    give(region, hole);
    require(!midden_region_release(region, mark));
    assert_int_equal(free_bytes(region), whole);
}

static struct {
    bool is_held;
    size_t times;
} lock_state;

static void lock(void *context)
{
    require(context == &lock_state && !lock_state.is_held);
    lock_state.is_held = true;
    lock_state.times++;
}

static void unlock(void *context)
{
    require(context == &lock_state && lock_state.is_held);
    lock_state.is_held = false;
}

static void require_locked_once(void)
{
    require(!lock_state.is_held);
    assert_int_equal(lock_state.times, 1);
    lock_state.times = 0;
}

#define LOCKS(call) ((void)(call), require_locked_once())

static bool visit_locked(const struct midden_region_piece *piece, void *context)
{
    return lock_state.is_held;
}

static void hear_unlocked(enum midden_region_error error, const void *pointer, void *count)
{
    require(!lock_state.is_held);
    ++*(int *)count;
}

static void every_function_takes_the_lock_once(void **state)
{
    for (size_t i = 0; i < VARIANT_COUNT; i++) {
        struct midden_region *region = fresh(variant(i).policy, 64 * KIB, variant(i).options);
        assert_int_equal(midden_region_set_lock(region, lock, NULL, NULL),
                         MIDDEN_REGION_BAD_OPTION);
        require(!midden_region_set_lock(region, lock, unlock, &lock_state));
        int heard = 0;
        midden_region_set_misuse_handler(region, hear_unlocked, &heard);
        char *block;
        for (int j = 0; j < 1000; j++) /* enough for cells, which have short cuts */
            LOCKS(block = take(region, 40));
        LOCKS(give(region, block));
        LOCKS(midden_region_free(region, block));
        LOCKS(midden_region_realloc(region, block, 8));
        assert_int_equal(heard, 2);
        LOCKS(block = midden_region_calloc(region, 3, 5));
        LOCKS(block = midden_region_realloc(region, block, 500));
        LOCKS(midden_region_usable_size(region, block));
        LOCKS(midden_region_alloc_aligned(region, 256, 1));
        LOCKS(midden_region_alloc(region, MIB));
        LOCKS(midden_region_coalesce(region));
        LOCKS(midden_region_collect(region));
        LOCKS(midden_region_release(region, 0));
        LOCKS(midden_region_free_bytes(region));
        LOCKS(midden_region_least_free_bytes(region));
        LOCKS(midden_region_reset_least_free(region));
        LOCKS(midden_region_extent(region));
        require(midden_region_walk(region, visit_locked, NULL));
        require_locked_once();
        LOCKS(stats_of(region));
        LOCKS(require_sound(region));
        LOCKS(midden_region_reset(region));
        require(!midden_region_set_lock(region, NULL, NULL, NULL));
        take(region, 8);
        assert_int_equal(lock_state.times, 0);
    }
}

struct cache {
    struct midden_region *region;
    char *blocks[3];
    size_t count, calls, last_size;
};

static bool evict(size_t size, void *context)
{
    struct cache *cache = context;
    cache->calls++;
    cache->last_size = size;
    if (!cache->count)
        return false;
    give(cache->region, cache->blocks[--cache->count]);
    return true;
}

static void a_failure_handler_can_make_room(void **state)
{
    for (size_t i = 0; i < VARIANT_COUNT; i++) {
        options chosen = variant(i).options;
        chosen.keeps_sizes = i == 0;
        struct cache cache = {fresh(variant(i).policy, 16 * KIB, chosen), .count = 3};
        require(!midden_region_set_lock(cache.region, lock, unlock, &lock_state));
        midden_region_set_failure_handler(cache.region, evict, &cache);
        for (size_t j = 0; j < 3; j++)
            cache.blocks[j] = take(cache.region, 4 * KIB);
        char *block = take(cache.region, 10 * KIB);
        require(cache.calls == 2 && cache.last_size == 10 * KIB);

        cache.count = cache.calls = 0;
        require(!midden_region_realloc(cache.region, block + 8, 20 * KIB));
        assert_int_equal(cache.calls, 0);
        require(!midden_region_realloc(cache.region, block, 20 * KIB));
        require(!midden_region_alloc_aligned(cache.region, 64, 20 * KIB));
        require(!midden_region_calloc(cache.region, SIZE_MAX / 2 + 2, 2));
        require(cache.calls == 3 && cache.last_size == SIZE_MAX);
    }
}

enum { BANK_BYTES = 8 * KIB };
static struct midden_region banks[3], *const heap = banks;

static char *memory_of(size_t bank)
{
    return buffer + (size_t[]){2 * MIB, 0, MIB}[bank] + 8 * bank;
}

static void make_bank(size_t bank, midden_region_policy *policy, options chosen)
{
    chosen.struct_bytes = sizeof chosen;
    require(!midden_region_create(&banks[bank], memory_of(bank), BANK_BYTES, policy, &chosen));
}

static size_t bank_holding(const char *block)
{
    size_t bank = 0;
    while (bank < COUNT(banks) && (size_t)(block - memory_of(bank)) >= BANK_BYTES)
        bank++;
    return bank;
}

static void make_heap(void)
{
    make_bank(0, midden_region_realtime, (options){0});
    make_bank(1, midden_region_default, (options){.keeps_sizes = true});
    make_bank(2, midden_region_realtime, (options){0});
    require(!midden_region_add_bank(heap, &banks[1]));
    require(!midden_region_set_lock(heap, lock, unlock, &lock_state));
    require(!midden_region_add_bank(heap, &banks[2]));
    lock_state.times = 0;
}

static void banks_are_one_heap(void **state)
{
    make_heap();
    size_t whole = free_bytes(heap);
    char *blocks[3];
    for (size_t i = 0; i < 3; i++)
        assert_int_equal(bank_holding(blocks[i] = take(heap, 4092 - (i == 1))), i);
    require(!midden_region_alloc(heap, 4 * KIB));
    assert_int_equal(stats_of(heap).live_blocks, 3);
    assert_int_equal(stats_of(heap).region_bytes, 3 * BANK_BYTES);
    assert_int_equal(midden_region_usable_size(heap, blocks[2]), 4092);

    assert_int_equal(midden_region_free(heap, buffer + 3 * MIB), MIDDEN_REGION_FOREIGN_POINTER);
    assert_int_equal(midden_region_free(heap, blocks[1] + 8), MIDDEN_REGION_NOT_A_BLOCK);
    assert_int_equal(midden_region_free(&banks[1], blocks[2]), MIDDEN_REGION_FOREIGN_POINTER);
    for (size_t i = 0; i < 3; i++)
        give(heap, blocks[i]);
    assert_int_equal(free_bytes(heap), whole);
    assert_int_equal(midden_region_least_free_bytes(heap), whole - 12 * KIB);

    /* The least is of one moment, though each bank has had its own. */
    midden_region_reset_least_free(heap);
    for (size_t i = 0; i < 3; i++) {
        lock_state.times = 0;
        LOCKS(blocks[i] = take(&banks[i], 1000 * (i + 1) - 5));
        assert_int_equal(bank_holding(blocks[i]), i);
        give(heap, blocks[i]);
    }
    assert_int_equal(midden_region_least_free_bytes(heap), whole - 3000);

    take(&banks[2], 8)[-1] ^= 0x40;
    require(midden_region_check(heap, NULL) && !midden_region_check(&banks[1], NULL));
    midden_region_reset(heap);
    assert_int_equal(midden_region_least_free_bytes(heap), whole);
    require_sound(heap);
}

static void blocks_keep_their_contents_from_bank_to_bank(void **state)
{
    make_heap();
    struct {
        char *start;
        size_t size, key;
    } blocks[30] = {0};
    size_t whole = free_bytes(heap), moves = 0;
    uint64_t random = test_seed();
    for (size_t step = 0; step < 20000; step++) {
        __typeof__(*blocks) *block = &blocks[random_below(&random, COUNT(blocks))];
        size_t size = random_below(&random, 1500), largest = stats_of(heap).largest_free_bytes;
        char *start = midden_region_realloc(heap, block->start, size);
        require(start || size > largest || !largest);
        if (!start)
            continue;
        require(pattern_holds(start, size < block->size ? size : block->size, block->key));
        moves += block->start && bank_holding(start) != bank_holding(block->start);
        *block = (__typeof__(*blocks)){start, size, step};
        pattern_fill(start, size, step);
    }
    require(moves > 100);
    require_sound(heap);
    for (size_t i = 0; i < COUNT(blocks); i++)
        give(heap, blocks[i].start);
    assert_int_equal(free_bytes(heap), whole);
}

static void unsuitable_banks_are_refused(void **state)
{
    const struct variant bad[] = {
        {.policy = midden_region_bump},
        {midden_region_tree, {.is_collected = true}},
        {midden_region_tree, {.alignment = 16}},
        {midden_region_tree, {.can_grow = true}}, /* into the other */
    };
    for (size_t i = 0; i < COUNT(bad); i++) {
        make_bank(0, midden_region_tree, (options){0});
        make_bank(1, bad[i].policy, bad[i].options);
        assert_int_equal(midden_region_add_bank(&banks[0], &banks[1]), MIDDEN_REGION_BAD_OPTION);
        assert_int_equal(midden_region_add_bank(&banks[1], &banks[0]), MIDDEN_REGION_BAD_OPTION);
    }

    make_heap();
    struct midden_region outsider, *other = &outsider, inner;
    require(!midden_region_create(other, buffer + 3 * MIB, KIB, midden_region_tree, NULL));
    require(!midden_region_create(&inner, take(heap, KIB), KIB, midden_region_tree, NULL));
    struct midden_region *pairs[][2] = {{heap, heap},       {heap, &banks[2]}, {heap, &inner},
                                        {&banks[2], other}, {other, heap},     {other, &banks[2]}};
    for (size_t i = 0; i < COUNT(pairs); i++)
        assert_int_equal(midden_region_add_bank(pairs[i][0], pairs[i][1]),
                         MIDDEN_REGION_BAD_OPTION);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_least_free_is_remembered_in_the_buffer),
        cmocka_unit_test(a_release_is_counted),
        cmocka_unit_test(every_function_takes_the_lock_once),
        cmocka_unit_test(a_failure_handler_can_make_room),
        cmocka_unit_test(banks_are_one_heap),
        cmocka_unit_test(blocks_keep_their_contents_from_bank_to_bank),
        cmocka_unit_test(unsuitable_banks_are_refused),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
