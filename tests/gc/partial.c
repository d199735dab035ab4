/* Partial collections, which take spans that have long been full to be full still. */
#include "gc/witness.h"

enum { OLD_NODES = 200000, MOST_PARTIALS_IN_A_ROW = 7 };

struct node {
    struct node *next;
    void *young;
    size_t number;
};

static struct node *old;

static void build_old_list(void *unused)
{
    for (size_t number = 0; number < OLD_NODES; number++) {
        struct node *node = midden_gc_alloc(sizeof *node);
        *node = (struct node){old, NULL, number};
        old = node;
    }
}

static void await_collections(uint64_t count)
{
    for (uint64_t end = gc_collections() + count; gc_collections() < end;)
        churn(256 * KIB);
}

/* Ends on a full collection, so that the next to come due may be partial. */
static void grow_old(void)
{
    call_and_scrub(build_old_list, NULL);
    await_collections(8);
    midden_gc_collect();
}

static gc_weak *dropped;

/* From the middle of a span, which stays all but full. */
static void drop_an_old_node(void *unused)
{
    struct node *node = old;
    while (node->number > OLD_NODES / 2)
        node = node->next;
    dropped = midden_gc_weak_new(node->next);
    node->next = node->next->next;
}

static void note_if_gone(void *gone)
{
    *(bool *)gone = !midden_gc_weak_get(dropped);
}

static bool dropped_node_is_gone(void)
{
    bool gone;
    call_and_scrub(note_if_gone, &gone);
    return gone;
}

static void an_old_block_outlasts_a_partial_collection_but_not_a_requested_one(void **state)
{
    grow_old();
    call_and_scrub(drop_an_old_node, NULL);
    await_collections(1);
    assert_false(dropped_node_is_gone());
    midden_gc_collect();
    assert_true(dropped_node_is_gone());
}

static void a_full_collection_comes_unasked(void **state)
{
    grow_old();
    call_and_scrub(drop_an_old_node, NULL);
    await_collections(MOST_PARTIALS_IN_A_ROW + 1);
    assert_true(dropped_node_is_gone());
}

static void ignore(void *block, void *data)
{
}

static void add_finalizers(void *unused)
{
    for (struct node *node = old; node; node = node->next)
        if (node->number % 10 == 1)
            require(midden_gc_set_finalizer(node, ignore, NULL) == 0);
}

/* They may stand for far more than the blocks themselves. */
static void many_finalizers_make_every_collection_full(void **state)
{
    grow_old();
    call_and_scrub(add_finalizers, NULL);
    midden_gc_collect();
    call_and_scrub(drop_an_old_node, NULL);
    await_collections(1);
    assert_true(dropped_node_is_gone());
}

static void child_loses_an_old_block_at_once(void **state)
{
    grow_old();
    call_and_scrub(drop_an_old_node, NULL);
    await_collections(1);
    require(dropped_node_is_gone());
}

static void a_setting_makes_every_collection_full(void **state)
{
    require_success(run_again("child_loses_an_old_block_at_once", "MIDDEN_GC_PARTIAL=0", NULL));
}

/* There is no write barrier to tell the collector of these stores. */
static void child_hangs_young_blocks_on_old_ones(void **state)
{
    enum { ROUNDS = 12, PER_ROUND = 1000 };
    uint64_t seed = test_seed();
    grow_old();
    for (size_t round = 0; round < ROUNDS; round++) {
        size_t placed = 0;
        for (struct node *node = old; placed < PER_ROUND; node = node->next ? node->next : old)
            if (!node->young && random_below(&seed, OLD_NODES / PER_ROUND) == 0)
                witness_place(&node->young, round * PER_ROUND + placed++);
        await_collections(1);
        require(witnesses_alive(0, (round + 1) * PER_ROUND) == (round + 1) * PER_ROUND);
    }
}

static void young_blocks_that_only_old_ones_hold_survive(void **state)
{
    const char *child = "child_hangs_young_blocks_on_old_ones";
    require_success(run_again(child, "MIDDEN_GC_MARKERS=2", NULL));
    require_success(run_again(child, "MIDDEN_GC_VERIFY=1", NULL));
}

/* In a large heap, the marker drops scattered pointers into solid spans before it looks them up. */
static void young_blocks_survive_in_a_table_of_old_ones(void **state)
{
    enum { SLOTS = 4096, BALLAST_BYTES = 16 * MIB };
    static void *volatile ballast;
    uint64_t random = test_seed();
    ballast = midden_gc_alloc_pointer_free(BALLAST_BYTES);
    grow_old();
    struct node **table = midden_gc_alloc(SLOTS * sizeof *table);
    for (struct node *node = old; node; node = node->next)
        if (random_below(&random, 16) == 0)
            table[random_below(&random, SLOTS)] = node;
    for (size_t slot = 0; slot < SLOTS; slot += 3)
        (table[slot] = midden_gc_alloc(sizeof **table))->number = OLD_NODES + slot;
    call_and_scrub(drop_an_old_node, NULL);
    await_collections(1);
    for (size_t slot = 0; slot < SLOTS; slot += 3)
        require(midden_gc_base(table[slot]) && table[slot]->number == OLD_NODES + slot);
    assert_false(dropped_node_is_gone());
    opaque(ballast);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_old_block_outlasts_a_partial_collection_but_not_a_requested_one),
        cmocka_unit_test(a_full_collection_comes_unasked),
        cmocka_unit_test(many_finalizers_make_every_collection_full),
        cmocka_unit_test(young_blocks_survive_in_a_table_of_old_ones),
        cmocka_unit_test(child_loses_an_old_block_at_once),
        cmocka_unit_test(a_setting_makes_every_collection_full),
        cmocka_unit_test(child_hangs_young_blocks_on_old_ones),
        cmocka_unit_test(young_blocks_that_only_old_ones_hold_survive),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
