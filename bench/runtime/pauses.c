/* Pauses in a large heap that keeps changing: pauses trees|graph|list MIB TARGET_US|copying.
   Prints the 99th percentile and the longest of all pauses but evacuation, in milliseconds; then
   how many full collections there were, the seconds that they took in all, and the longest
   evacuation.

   It builds that much, replaces as much and half again, then drops nine tenths and goes on. */
#include "../precise/moving.h"

enum { DEPTH = 8, TREE_NODES = (2 << DEPTH) - 1, NODE_BYTES = 32, MOST_PAUSES = 1 << 20 };

static uint64_t pauses_ns[MOST_PAUSES], evacuation_ns, state = 1;
static size_t pause_count;
static struct node **table;

static void note_pause(void *data, unsigned extent, uint64_t pause_ns)
{
    (void)data;
    if (extent == MIDDEN_PRECISE_EVACUATION)
        evacuation_ns = pause_ns > evacuation_ns ? pause_ns : evacuation_ns;
    else if (pause_count < MOST_PAUSES)
        pauses_ns[pause_count++] = pause_ns;
}

static int by_length(const void *a, const void *b)
{
    uint64_t first = *(const uint64_t *)a, second = *(const uint64_t *)b;
    return (first > second) - (first < second);
}

static struct node *list(void)
{
    struct node *first = NULL;
    MIDDEN_HOLD(heap, first);
    for (int i = 0; i < TREE_NODES; i++) {
        struct node *node = midden_precise_alloc(heap, node_type);
        node->left = first;
        first = node;
    }
    return first;
}

static struct node *plain_tree(void)
{
    return tree(DEPTH);
}

static struct node *any_leaf(void)
{
    struct node *node = table[next_random(&state) % midden_length_of(table)];
    uint64_t path = next_random(&state);
    for (int depth = 0; node && depth < DEPTH; depth++, path /= 2)
        node = path % 2 ? node->left : node->right;
    return node;
}

/* Leaves point to the leaves of other trees, so the barrier has work, and marking misses the cache.
 */
static struct node *tangled_tree(void)
{
    for (int i = 0; i < 16; i++) {
        struct node *from = any_leaf(), *to = any_leaf();
        if (from)
            midden_precise_store(heap, from, &from->left, to);
    }
    return tree(DEPTH);
}

static void replace(size_t slot, struct node *(*make)(void))
{
    weigh(tree(DEPTH - 1));
    struct node *fresh = make();
    midden_precise_store(heap, table, &table[slot], fresh);
}

int main(int argc, char **argv)
{
    size_t count = argc == 4 ? (strtoul(argv[2], NULL, 10) << 20) / NODE_BYTES / TREE_NODES : 0;
    if (!count) {
        fputs("usage: pauses trees|graph|list MIB TARGET_US|copying\n", stderr);
        return 2;
    }
    struct node *(*make)(void) = argv[1][0] == 'l'   ? list
                                 : argv[1][0] == 'g' ? tangled_tree
                                                     : plain_tree;
    start_heap(&(struct midden_precise_options){
        .mode = strcmp(argv[3], "copying") ? MIDDEN_PRECISE_GENERATIONAL : MIDDEN_PRECISE_COPYING,
        .pause_target_ns = strtoul(argv[3], NULL, 10) * 1000,
        .collected = note_pause});
    if (midden_precise_add_roots(heap, &table, 1) ||
        !(table = midden_precise_alloc_array(heap, table_type, count)))
        return 1;
    for (size_t i = 0; i < count / 2 * 5; i++)
        replace(i < count ? i : next_random(&state) % count, make);
    for (size_t i = 0; i < count; i++)
        table[i] = i % 10 ? NULL : table[i];
    for (size_t i = 0; i < count; i++)
        replace(next_random(&state) % count / 10 * 10, make);

    struct midden_precise_stats stats;
    midden_precise_get_stats(heap, &stats, sizeof stats);
    qsort(pauses_ns, pause_count, sizeof *pauses_ns, by_length);
    uint64_t high_ns = pauses_ns[pause_count * 99 / 100];
    printf("%.2f %.2f %lu %.2f %.1f\n", (double)high_ns / 1e6,
           (double)pauses_ns[pause_count - 1] / 1e6, stats.full_collections,
           (double)stats.total_pause_ns / 1e9,
           (double)(evacuation_ns ? evacuation_ns : stats.longest_evacuation_ns) / 1e6);
    return 0;
}
