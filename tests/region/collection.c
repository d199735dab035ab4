/* Collected regions. */
#include "region/fixture.h"

static void *roots[4];
static size_t collections;

static void scan_roots(struct midden_region *region, void *context)
{
    collections++;
    midden_region_scan(region, roots, sizeof roots);
}

static struct midden_region *collected(struct variant chosen, size_t bytes)
{
    chosen.options.is_collected = true;
    struct midden_region *region = fresh(chosen.policy, bytes, chosen.options);
    require(!midden_region_set_roots(region, scan_roots, NULL));
    memset(roots, 0, sizeof roots);
    collections = 0;
    return region;
}

static void **new_node(struct midden_region *region, size_t words)
{
    void **node = midden_region_calloc(region, words, sizeof *node);
    require(node);
    return node;
}

static bool is_live(struct midden_region *region, void *block)
{
    return midden_region_usable_size(region, block) != 0;
}

enum { NODES = 400, EDGES = 2 };

struct graph {
    void **nodes[NODES];
    size_t bytes[NODES], edges[NODES][EDGES];
    bool is_reached[NODES];
};

static void reach(struct graph *graph, size_t node)
{
    if (node >= NODES || graph->is_reached[node])
        return;
    graph->is_reached[node] = true;
    for (size_t i = 0; i < EDGES; i++)
        reach(graph, graph->edges[node][i]);
}

static void *somewhere_in(const struct graph *graph, size_t node, uint64_t *random)
{
    if (node >= NODES)
        return NULL;
    return (char *)graph->nodes[node] + random_below(random, graph->bytes[node] + 1);
}

static void exactly_the_reachable_blocks_survive(void **state)
{
    uint64_t random = test_seed();
    for (size_t i = 0; i < 4 * FULL_VARIANT_COUNT; i++) {
        struct variant chosen = variant(i / 4);
        chosen.options.alignment = i % 2 ? 8 : 16;
        struct midden_region *region = collected(chosen, MOST_BYTES);
        struct graph graph = {0};
        for (size_t node = 0; node < NODES; node++) {
            size_t words = EDGES + random_size(&random, node % 50 ? 5 : 13);
            void *litter = take(region, 20);
            graph.nodes[node] = new_node(region, words);
            graph.bytes[node] = words * sizeof(void *);
            give(region, litter);
        }
        for (size_t node = 0; node < NODES; node++) {
            for (size_t edge = 0; edge < EDGES; edge++) {
                size_t target = graph.edges[node][edge] = random_below(&random, NODES * 3 / 2);
                size_t word = edge ? graph.bytes[node] / sizeof(void *) - 1 : 0;
                graph.nodes[node][word] = somewhere_in(&graph, target, &random);
            }
        }
        for (size_t root = 0; root < COUNT(roots); root++) {
            roots[root] = somewhere_in(&graph, root * 90, &random);
            reach(&graph, root * 90);
        }

        struct midden_region_stats before = stats_of(region);
        size_t reclaimed = midden_region_collect(region);
        require_sound(region);
        assert_int_equal(reclaimed, stats_of(region).free_bytes - before.free_bytes);
        for (size_t node = 0; node < NODES; node++)
            assert_int_equal(is_live(region, graph.nodes[node]), graph.is_reached[node]);
        memset(roots, 0, sizeof roots);
        midden_region_collect(region);
        midden_region_coalesce(region);
        assert_int_equal(stats_of(region).free_blocks, 1);
    }
}

static void a_full_mark_stack_loses_nothing(void **state)
{
    /* A list whose every link also holds a wide fan of chains, in a region with no spare room. */
    struct midden_region *region = collected(variant(0), 256 * KIB);
    size_t count = 0;
    while (stats_of(region).free_bytes > 40 * KIB) {
        void **fan = new_node(region, 601);
        fan[300] = roots[0];
        roots[0] = fan;
        for (size_t i = 0; i < 601; i += i == 299 ? 2 : 1)
            *(void **)(fan[i] = new_node(region, 1)) = new_node(region, 1);
        count += 1 + 2 * 600;
    }
    roots[1] = new_node(region, (stats_of(region).free_bytes - 4) / sizeof(void *));
    assert_int_equal(collections, 0);
    assert_int_equal(midden_region_collect(region), 0);
    assert_int_equal(stats_of(region).live_blocks, count + 1);
    require_sound(region);
}

static void a_long_list_needs_no_deep_stack(void **state)
{
    struct midden_region *region = collected(variant(0), MOST_BYTES);
    size_t count = 0;
    for (void **node; (node = midden_region_calloc(region, 1, sizeof *node)); count++) {
        *node = roots[0];
        roots[0] = node;
    }
    require(count > 250000);
    assert_int_equal(collections, 1);
    assert_int_equal(stats_of(region).live_blocks, count);
}

static void a_failing_request_collects_and_tries_again(void **state)
{
    for (size_t i = 0; i < FULL_VARIANT_COUNT; i++) {
        struct midden_region *region = collected(variant(i), 8 * KIB);
        char *anchored = strcpy(take(region, 12), "anchored");
        midden_region_set_anchor(region, anchored);
        for (size_t j = 0; j < 500; j++)
            require(j % 2 ? new_node(region, 20) : midden_region_alloc_aligned(region, 64, 9));
        require(collections >= 4 && is_live(region, anchored));
        assert_string_equal(anchored, "anchored");
    }
}

static void the_block_being_resized_is_a_root(void **state)
{
    struct midden_region *region = collected(variant(0), 8 * KIB);
    void **holder = new_node(region, 4), *held = *holder = new_node(region, 4);
    take(region, 5000);
    holder = midden_region_realloc(region, holder, 5000);
    require(holder && *holder == held && is_live(region, held));
    assert_int_equal(collections, 1);
}

/* Offsets keep nothing alive, so the callback must follow them. */
static void scan_anchored_offsets(struct midden_region *region, void *context)
{
    const uint32_t *table = midden_region_anchor(region);
    for (size_t i = 0; i < midden_region_usable_size(region, table) / sizeof *table; i++) {
        void *block = midden_region_pointer(region, table[i]);
        midden_region_scan(region, &block, sizeof block);
    }
}

static void the_roots_callback_can_measure_a_marked_block(void **state)
{
    for (size_t i = 0; i < 2 * FULL_VARIANT_COUNT; i++) {
        struct variant chosen = variant(i / 2);
        chosen.options.keeps_sizes = i % 2;
        struct midden_region *region = collected(chosen, 8 * KIB);
        uint32_t *table = midden_region_calloc(region, 5, sizeof *table);
        midden_region_set_anchor(region, table);
        for (size_t slot = 0; slot < 5; slot++)
            table[slot] = midden_region_offset(region, new_node(region, 2));
        new_node(region, 2);
        require(!midden_region_set_roots(region, scan_anchored_offsets, NULL));
        midden_region_collect(region);
        assert_int_equal(stats_of(region).live_blocks, 6);
    }
}

static void it_grows_for_live_data_and_not_for_garbage(void **state)
{
    struct variant growing = {midden_region_default, {.can_grow = true, .limit_bytes = MOST_BYTES}};
    struct midden_region *region = collected(growing, 4 * KIB);
    struct program_break program_break = {buffer + 4 * KIB, buffer + MOST_BYTES, 0};
    require(!midden_region_set_growth(region, move_break, 1, &program_break));
    for (size_t i = 0; i < 2000; i++)
        new_node(region, 4);
    assert_int_equal(program_break.calls, 0);

    collections = 0;
    for (size_t i = 0; i < 40000; i++) {
        void **node = new_node(region, 4);
        *node = roots[0];
        roots[0] = node;
    }
    take(region, MIB);
    require(collections < 25);
    assert_int_equal(stats_of(region).live_blocks, 40001);
    require_sound(region);
}

static void a_damaged_heap_is_not_swept(void **state)
{
    struct midden_region *region = collected(variant(0), 8 * KIB);
    char *first = take(region, 12);
    take(region, 12);
    memset(first, 'x', 16);
    assert_int_equal(midden_region_collect(region), 0);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(exactly_the_reachable_blocks_survive),
        cmocka_unit_test(a_full_mark_stack_loses_nothing),
        cmocka_unit_test(a_long_list_needs_no_deep_stack),
        cmocka_unit_test(a_failing_request_collects_and_tries_again),
        cmocka_unit_test(the_block_being_resized_is_a_root),
        cmocka_unit_test(the_roots_callback_can_measure_a_marked_block),
        cmocka_unit_test(it_grows_for_live_data_and_not_for_garbage),
        cmocka_unit_test(a_damaged_heap_is_not_swept),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
