/* midden/why.h. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include <midden/gc.h>
#include <midden/why.h>

#include "support/support.h"

enum { NODE_BYTES = 1024, SLOTS = 100, LIST_NODES = 1024 };

struct node {
    struct node *next;
};

static struct node **volatile registry;
static struct {
    long count;
    struct node *volatile first;
} queue;
static __thread struct node *volatile per_thread;
static uintptr_t hidden;

/* Its last node is the one in `hidden`. */
static struct node *make_list(size_t count)
{
    struct node *head = NULL;
    for (size_t i = 0; i < count; i++) {
        struct node *node = midden_gc_alloc(NODE_BYTES - 1);
        hidden = i ? hidden : hide(node);
        node->next = head;
        head = node;
    }
    return head;
}

static midden_gc_path *expect(enum midden_gc_root_kind kind, const char *name, size_t length)
{
    midden_gc_path *path = midden_gc_why((char *)reveal(hidden) + 20);
    assert_non_null(path);
    assert_int_equal(midden_gc_path_root_kind(path), kind);
    assert_non_null(strstr(midden_gc_path_root_name(path), name));
    assert_int_equal(midden_gc_path_length(path), length);
    assert_ptr_equal(midden_gc_path_block(path, length - 1), reveal(hidden));
    assert_null(midden_gc_path_block(path, length));
    for (size_t i = 1; i < length; i++) {
        void **pointer = midden_gc_path_pointer(path, i);
        assert_ptr_equal(midden_gc_base(pointer), midden_gc_path_block(path, i - 1));
        assert_ptr_equal(midden_gc_base(*pointer), midden_gc_path_block(path, i));
    }
    assert_int_equal(midden_gc_check_heap(), 0);
    return path;
}

static void test_global_table_and_list(void **state)
{
    registry = midden_gc_alloc(NODE_BYTES - 1);
    for (size_t i = 0; i < SLOTS; i++)
        registry[i] = make_list(LIST_NODES);
    midden_gc_path *path = expect(MIDDEN_GC_ROOT_GLOBAL, "registry", 1 + LIST_NODES);
    assert_ptr_equal(midden_gc_path_pointer(path, 0), &registry);
    assert_ptr_equal(midden_gc_path_pointer(path, 1), &registry[SLOTS - 1]);
    assert_int_equal(midden_gc_path_retained_bytes(path), 100 * MIB + NODE_BYTES);

    int ends[2];
    char text[4096] = "";
    assert_int_equal(pipe(ends), 0);
    midden_gc_path_print(path, ends[1]);
    assert_true(read(ends[0], text, sizeof text - 1) > 0);
    assert_non_null(strstr(text, "global registry retains 100.0 MiB\n"));
    assert_non_null(strstr(text, "from offset 792\n"));
    assert_non_null(strstr(text, "... 1009 more blocks\n"));
    midden_gc_path_free(path);
}

static void test_the_shortest_path_and_only_what_is_not_shared(void **state)
{
    struct node *list = make_list(10);
    registry = (struct node **)list;
    queue.first = midden_gc_alloc(NODE_BYTES - 1);
    queue.first->next = list->next->next->next;
    midden_gc_path *path = expect(MIDDEN_GC_ROOT_GLOBAL, "queue+8", 8);
    assert_int_equal(midden_gc_path_retained_bytes(path), NODE_BYTES);
    midden_gc_path_free(path);
}

static void never_called(void *block, void *data)
{
    require(false);
}

static void *hold_on_stack(void *barrier)
{
    struct node *volatile list = make_list(1);
    scrub_stack();
    pthread_barrier_wait(barrier);
    pthread_barrier_wait(barrier);
    return list;
}

static void test_each_kind_of_root(void **state)
{
    per_thread = make_list(2);
    midden_gc_path_free(expect(MIDDEN_GC_ROOT_THREAD_LOCAL, "thread-local", 2));

    void *volatile *outside = test_malloc(sizeof *outside);
    *outside = make_list(3);
    assert_int_equal(midden_gc_add_roots((void *)outside, sizeof *outside), 0);
    midden_gc_path_free(expect(MIDDEN_GC_ROOT_ADDED, "added", 3));
    midden_gc_remove_roots((void *)outside, sizeof *outside);
    test_free((void *)outside);

    *(void *volatile *)midden_gc_alloc_uncollectable(8) = make_list(3);
    midden_gc_path_free(expect(MIDDEN_GC_ROOT_UNCOLLECTABLE, "uncollectable", 4));

    assert_int_equal(midden_gc_set_finalizer(per_thread, never_called, make_list(3)), 0);
    midden_gc_path_free(expect(MIDDEN_GC_ROOT_FINALIZER, "finalizer", 3));

    static pthread_barrier_t barrier;
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_t thread = start_thread(hold_on_stack, &barrier);
    pthread_barrier_wait(&barrier);
    midden_gc_path_free(expect(MIDDEN_GC_ROOT_STACK, "stack, in thread", 1));
    pthread_barrier_wait(&barrier);
    join_thread(thread);
}

static void test_a_pointer_free_block_holds_nothing(void **state)
{
    registry = midden_gc_alloc_pointer_free(8);
    registry[0] = make_list(1);
    midden_gc_path_free(expect(MIDDEN_GC_ROOT_CALLER, "caller", 1));
}

static void test_a_freed_block_holds_nothing(void **state)
{
    struct node *list = make_list(2);
    registry = (struct node **)list;
    /* A weak reference keeps its cell from being reused until the next collection. */
    queue.first = (struct node *)midden_gc_weak_new(list);
    midden_gc_free(list);
    midden_gc_path_free(expect(MIDDEN_GC_ROOT_CALLER, "caller", 1));
    midden_gc_collect();
    assert_null(midden_gc_weak_get((midden_gc_weak *)queue.first));
}

enum { GRAPH_NODES = 20000, GRAPH_EDGES = 3, GRAPH_ROOTS = 3, NO_NODE = -1, UNREACHED = 0 };

/* The test's own copy of a graph, in memory that the collector does not read. */
struct model {
    char *block;
    int edges[GRAPH_EDGES];
    size_t length; /* of a shortest path */
};

static void *volatile graph_roots[GRAPH_ROOTS];

/* Root N holds node N. Gives the bytes that all but one root reach. */
static size_t search_model(struct model *nodes, int omitted_root)
{
    static int order[GRAPH_NODES];
    size_t count = 0, bytes = 0;
    for (int i = 0; i < GRAPH_NODES; i++)
        if ((nodes[i].length = i < GRAPH_ROOTS && i != omitted_root))
            order[count++] = i;
    for (size_t next = 0; next < count; next++) {
        const struct model *node = &nodes[order[next]];
        bytes += (midden_gc_size(node->block) + 15) / 16 * 16;
        for (const int *edge = node->edges; edge < node->edges + GRAPH_EDGES; edge++) {
            if (*edge != NO_NODE && nodes[*edge].length == UNREACHED) {
                nodes[*edge].length = node->length + 1;
                order[count++] = *edge;
            }
        }
    }
    return bytes;
}

/* Short and long blocks, leaves, interior pointers, a wide half that the roots share, and a deep
 * half that the first has alone. */
static void build_graph(struct model *nodes, uint64_t *seed)
{
    for (int i = 0; i < GRAPH_NODES; i++) {
        size_t bytes = 32 + random_size(seed, random_below(seed, 50) ? 7 : 17);
        bool is_leaf = i % (GRAPH_NODES / 2) >= GRAPH_ROOTS && !random_below(seed, 10);
        nodes[i].block = is_leaf ? midden_gc_alloc_pointer_free(bytes) : midden_gc_alloc(bytes);
        for (int edge = 0; edge < GRAPH_EDGES; edge++) {
            size_t target = i >= GRAPH_NODES / 2 ? i + random_below(seed, 200)
                            : i == 0 && edge == 0
                                ? GRAPH_NODES / 2
                                : GRAPH_ROOTS + random_below(seed, GRAPH_NODES / 2 - GRAPH_ROOTS);
            nodes[i].edges[edge] = is_leaf || target >= GRAPH_NODES ? NO_NODE : (int)target;
        }
    }
    for (struct model *node = nodes; node < nodes + GRAPH_NODES; node++) {
        size_t share = midden_gc_size(node->block) / sizeof(void *) / GRAPH_EDGES;
        for (size_t edge = 0; edge < GRAPH_EDGES; edge++)
            if (node->edges[edge] != NO_NODE)
                ((char **)node->block)[edge * share + random_below(seed, share)] =
                    nodes[node->edges[edge]].block + random_below(seed, 2) * random_below(seed, 32);
    }
    for (int i = 0; i < GRAPH_ROOTS; i++)
        graph_roots[i] = nodes[i].block;
}

static void test_paths_and_sizes_agree_with_a_model(void **state)
{
    uint64_t seed = test_seed();
    struct model *nodes = test_malloc(GRAPH_NODES * sizeof *nodes);
    midden_gc_disable();
    build_graph(nodes, &seed);
    midden_gc_enable();
    size_t without[GRAPH_ROOTS];
    for (int root = 0; root < GRAPH_ROOTS; root++)
        without[root] = search_model(nodes, root);
    size_t all_bytes = search_model(nodes, NO_NODE);
    midden_gc_collect();
    for (int asked = 0; asked < 100;) {
        const struct model *node = &nodes[random_below(&seed, GRAPH_NODES)];
        if (node->length == UNREACHED)
            continue;
        asked++;
        hidden = hide(node->block);
        midden_gc_path *path = expect(MIDDEN_GC_ROOT_GLOBAL, "graph_roots", node->length);
        ptrdiff_t root = (void *volatile *)midden_gc_path_pointer(path, 0) - graph_roots;
        assert_ptr_equal(midden_gc_path_block(path, 0), nodes[root].block);
        assert_int_equal(midden_gc_path_retained_bytes(path), all_bytes - without[root]);
        midden_gc_path_free(path);
    }
    test_free(nodes);
}

static void test_addresses_in_no_block_are_refused(void **state)
{
    void *freed = midden_gc_alloc(16);
    midden_gc_free(freed);
    const void *addresses[] = {NULL, &hidden, freed};
    for (size_t i = 0; i < COUNT(addresses); i++) {
        errno = 0;
        assert_null(midden_gc_why(addresses[i]));
        assert_int_equal(errno, EINVAL);
    }
}

int main(int argc, char **argv)
{
    static const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_global_table_and_list),
        cmocka_unit_test(test_the_shortest_path_and_only_what_is_not_shared),
        cmocka_unit_test(test_each_kind_of_root),
        cmocka_unit_test(test_a_pointer_free_block_holds_nothing),
        cmocka_unit_test(test_a_freed_block_holds_nothing),
        cmocka_unit_test(test_paths_and_sizes_agree_with_a_model),
        cmocka_unit_test(test_addresses_in_no_block_are_refused),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
