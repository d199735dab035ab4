/* Memory after a peak, of which one object in twenty stays: peak asked|unasked.
   Prints the peak, the live and the resident MiB, after midden_precise_collect or after only
   garbage. */
#include "../precise/moving.h"
#include "../workloads/resident.h"

enum { OBJECTS = 4000000, KEPT_PART = 20, GARBAGE_TREES = 6000000 };

int main(int argc, char **argv)
{
    if (argc != 2) {
        fputs("usage: peak asked|unasked\n", stderr);
        return 2;
    }
    start_heap(&(struct midden_precise_options){0});
    struct node *list = NULL;
    MIDDEN_HOLD(heap, list);
    uint64_t state = 1;
    for (long i = 0; i < OBJECTS; i++) {
        size_t length = 1 + next_random(&state) % 20;
        void *payload = i % 2 ? midden_precise_alloc_array(heap, table_type, length)
                              : midden_precise_alloc_array(heap, text_type, 8 * length);
        MIDDEN_HOLD(heap, payload);
        struct node *node = midden_precise_alloc(heap, node_type);
        *node = (struct node){list, payload, i};
        list = node;
    }
    for (struct node *last = list, *node = list->left; node; node = node->left) {
        if (next_random(&state) % KEPT_PART == 0 || !node->left) {
            midden_precise_store(heap, last, &last->left, node);
            last = node;
        }
    }
    struct midden_precise_stats stats = {0};
    if (!strcmp(argv[1], "asked"))
        midden_precise_collect(heap, MIDDEN_PRECISE_FULL);
    for (long i = 0; midden_precise_get_stats(heap, &stats, sizeof stats),
              !stats.evacuations && i < GARBAGE_TREES;
         i++)
        weigh(tree(6));
    return printf("%.1f %.1f %.1f\n", (double)stats.peak_heap_bytes / (1 << 20),
                  (double)stats.live_bytes / (1 << 20), (double)resident_kib() / 1024) < 0;
}
