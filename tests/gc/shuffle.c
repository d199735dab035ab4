/* A stress for cycles and generations: shuffle [THOUSANDS_OF_MOVES [THOUSANDS_OF_SLOTS]].

   Threads move lists from slot to slot, so that a list's only pointer keeps leaving the places that
   the marker has yet to see for those that it has seen. They also make, lose, free, resize and
   watch blocks. Each node can be told from a reused cell, and a finalizer on a node in use aborts.

   The settings come from the environment. With THROUGH_MALLOC it is a program for --collect. */
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "gc/tracking.h"

#ifdef THROUGH_MALLOC
#define allocate(bytes) calloc(1, bytes)
#define release free
#else
#define allocate midden_gc_alloc
#define release midden_gc_free
#endif

enum { THREADS = 3, SLOTS_PER_TABLE = 500, LONGEST_LIST = 6 };

struct node {
    struct node *next;
    uintptr_t seal;
    size_t length;
    bool is_in_use, is_watched;
};

typedef _Atomic(struct node *) slot;

static slot **volatile tables;
static size_t table_count, moves;

static uintptr_t seal_of(const struct node *node)
{
    return ~(uintptr_t)node * 0x9e3779b97f4a7c15 ^ node->length;
}

static void check(const struct node *node)
{
    for (; node; node = node->next)
        require(node->seal == seal_of(node) && node->is_in_use &&
                node->length == (node->next ? node->next->length : 0) + 1);
}

static void finalize(void *block, void *unused)
{
    (void)unused;
    require(!((struct node *)block)->is_in_use);
}

static struct node *prepend(struct node *list, uint64_t *random)
{
    size_t spare = random_below(random, 4096) ? random_size(random, 6) : random_size(random, 21);
    struct node *node = allocate(sizeof *node + spare);
    require(node);
    *node = (struct node){list, 0, list ? list->length + 1 : 1, true, !random_below(random, 2000)};
    node->seal = seal_of(node);
    if (node->is_watched)
        require(midden_gc_set_finalizer(node, finalize, NULL) == 0);
    return node;
}

static void discard(struct node *list, bool frees)
{
    for (struct node *next; list; list = next) {
        next = list->next;
        list->is_in_use = false;
        if (frees && !list->is_watched)
            release(list);
    }
}

/* As a fiber library guards a stack. The pages on either side must still be searched. */
static struct node *pass_through_guarded_block(struct node *list)
{
#ifdef THROUGH_MALLOC
    size_t page_bytes = (size_t)sysconf(_SC_PAGESIZE);
    char *block = aligned_alloc(page_bytes, 32 * page_bytes);
    struct node *volatile *place = (struct node **)(block + 2 * page_bytes);
    require(mprotect(block + page_bytes, page_bytes, PROT_NONE) == 0);
    *place = list;
    for (size_t i = 0; i < 200; i++)
        opaque(malloc(1000));
    list = *place;
    free(block);
#endif
    return list;
}

static slot *pick(uint64_t *random)
{
    return &tables[random_below(random, table_count)][random_below(random, SLOTS_PER_TABLE)];
}

static void *shuffle(void *index)
{
    uint64_t random = test_seed() * THREADS + (size_t)index;
    struct node *held = NULL;
    for (size_t move = 0; move < moves / THREADS; move++) {
        check(held = atomic_exchange(pick(&random), held));
        size_t choice = random_below(&random, 1024);
        if (held && held->length >= LONGEST_LIST) {
            discard(held, choice % 4 == 0 && move / 20000 % 2);
            held = NULL;
        } else if (choice < 600) {
            held = prepend(held, &random);
        } else if (choice == 1023 && move % 8 == 0) {
            held = pass_through_guarded_block(held);
        }
        opaque(allocate(random_size(&random, 9)));
    }
    discard(held, false);
    return NULL;
}

int main(int argc, char **argv)
{
    skip_without_tracking();
    moves = 1000 * (argc > 1 ? strtoul(argv[1], NULL, 10) : 300);
    table_count = 1000 * (argc > 2 ? strtoul(argv[2], NULL, 10) : 15) / SLOTS_PER_TABLE;
    tables = allocate(table_count * sizeof *tables);
    for (size_t i = 0; i < table_count; i++)
        tables[i] = allocate(SLOTS_PER_TABLE * sizeof(slot));
    run_threads(THREADS, shuffle);
    for (size_t i = 0; i < table_count * SLOTS_PER_TABLE; i++)
        check(tables[i / SLOTS_PER_TABLE][i % SLOTS_PER_TABLE]);
    require_at_least(collections_so_far(), 3);
    return midden_gc_check_heap() != 0;
}
