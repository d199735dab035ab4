/* A malloc workload whose every trait is an argument, NAME=VALUE. bench/cliffs draws them.

   Each thread has a table of blocks. In each round it replaces some of them, and between rounds the
   tables may change hands, the sizes may shift, and the threads may be replaced. It prints a
   checksum, and then the KiB that are resident after idling. */
#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <unistd.h>

#include "traits.h"
#include "workload.h"

enum order { AT_RANDOM, OLDEST_FIRST, MOSTLY_YOUNG, IN_BURSTS };
enum freer { SAME_THREAD, NEXT_THREAD, NEW_THREAD };
enum touch { FIRST_WORD, BOTH_ENDS, FRONT_EIGHTH, EVERY_BYTE, ONLY_READ };
enum call { MALLOC, CALLOC, ALIGNED, RESIZE, GROW };
enum { PAGE_BYTES = 4096, MOST_THREADS = 1024 };

static struct {
    long seed, threads, rounds, steps, live_bytes; /* the last two are for each thread */
    long least_bytes, most_bytes;
    long shift;     /* odd rounds have sizes this many times as large, and touch every byte */
    long survivors; /* one block in this many is never freed; 0 for none */
    long idle_ms;
    long order, freer, touch, call;
} load;

struct slot {
    size_t *block, size;
};

static struct table {
    struct slot *slots;
    size_t count, next, kept_bytes;
    uint64_t random;
    long sum;
} tables[MOST_THREADS];

static pthread_barrier_t between_rounds;

/* Each doubling of the range is about as likely as another. */
static size_t draw_size(uint64_t *random, size_t scale)
{
    size_t least = (size_t)load.least_bytes, most = (size_t)load.most_bytes;
    least <<= next_random(random) % (size_t)(64 - __builtin_clzl(most / least));
    return scale *
           (least + next_random(random) % ((most < 2 * least ? most : 2 * least) - least + 1));
}

static void *allocate(struct slot *slot, size_t *size)
{
    if (load.call == GROW && slot->block && slot->size < *size)
        *size = slot->size + slot->size / 16 + 1;
    if (load.call == RESIZE || load.call == GROW)
        return realloc(slot->block, *size);
    free(slot->block);
    return load.call == CALLOC    ? calloc(1, *size)
           : load.call == ALIGNED ? aligned_alloc(*size < PAGE_BYTES ? 64 : PAGE_BYTES, *size)
                                  : malloc(*size);
}

static void replace(struct table *table, struct slot *slot, size_t scale)
{
    size_t size = draw_size(&table->random, scale);
    if (slot->block)
        table->sum += (long)*slot->block;
    char *block = allocate(slot, &size);
    if (!block)
        exit(1);
    long touch = scale > 1 ? EVERY_BYTE : load.touch;
    for (size_t at = 0; touch == ONLY_READ && at < size; at += PAGE_BYTES)
        (void)((volatile char *)block)[at];
    if (touch == BOTH_ENDS)
        block[size - 1] = 1;
    if (touch == FRONT_EIGHTH || touch == EVERY_BYTE)
        memset(block, 1, touch == EVERY_BYTE ? size : size / 8);
    *slot = (struct slot){(size_t *)block, size};
    *slot->block = size;
    if (load.survivors && next_random(&table->random) % (size_t)load.survivors == 0 &&
        (table->kept_bytes += size) < (size_t)load.live_bytes / 4)
        *slot = (struct slot){0};
}

static void free_from(struct table *table, size_t first)
{
    for (size_t i = table->count; i-- > first;) {
        free(table->slots[i].block);
        table->slots[i] = (struct slot){0};
    }
}

static size_t choose_slot(struct table *table, size_t count)
{
    uint64_t random = next_random(&table->random);
    if (load.order == AT_RANDOM || load.order == MOSTLY_YOUNG)
        return random % (load.order == MOSTLY_YOUNG && random >> 60 ? count / 64 + 1 : count);
    if (table->next >= count && load.order == IN_BURSTS)
        free_from(table, 0);
    table->next = table->next >= count ? 1 : table->next + 1;
    return table->next - 1;
}

static void play_round(struct table *table, long round)
{
    size_t scale = round % 2 ? (size_t)load.shift : 1;
    size_t count = (table->count + scale - 1) / scale;
    free_from(table, count);
    for (size_t step = 0; step <= (size_t)load.steps / scale; step++)
        replace(table, &table->slots[choose_slot(table, count)], scale);
}

/* The argument counts threads in the order that they are started. */
static void *work(void *argument)
{
    long thread = (long)argument % load.threads, round = (long)argument / load.threads;
    for (long end = load.freer == NEW_THREAD ? round + 1 : load.rounds; round < end; round++) {
        play_round(&tables[(thread + (load.freer == SAME_THREAD ? 0 : round)) % load.threads],
                   round);
        pthread_barrier_wait(&between_rounds);
    }
    return NULL;
}

static void run_threads(long first)
{
    static pthread_t threads[MOST_THREADS];
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 128 << 10);
    for (long i = 0; i < load.threads; i++)
        if (pthread_create(&threads[i], &attributes, work, (void *)(first + i)))
            exit(1);
    for (long i = 0; i < load.threads; i++)
        pthread_join(threads[i], NULL);
}

static void read_traits(char **words)
{
    load.seed = trait(words, "seed");
    load.threads = trait(words, "threads");
    load.rounds = trait(words, "rounds");
    load.steps = trait(words, "steps");
    load.live_bytes = trait(words, "live");
    load.least_bytes = trait(words, "least");
    load.most_bytes = trait(words, "most");
    load.shift = trait(words, "shift");
    load.survivors = trait(words, "survivors");
    load.idle_ms = trait(words, "idle");
    load.order = named_trait(words, "order", "random oldest young bursts");
    load.freer = named_trait(words, "freer", "same next new");
    load.touch = named_trait(words, "touch", "first ends eighth all read");
    load.call = named_trait(words, "call", "malloc calloc aligned resize grow");
}

int main(int argc, char **argv)
{
    (void)argc;
    read_traits(argv);
    if (load.threads > MOST_THREADS || load.least_bytes < (long)sizeof(size_t))
        return 2;
    size_t count = (size_t)trait(argv, "blocks");
    for (long i = 0; i < load.threads; i++)
        tables[i] = (struct table){.slots = calloc(count, sizeof(struct slot)),
                                   .count = count,
                                   .random = (uint64_t)(load.seed * MOST_THREADS + i + 1)};
    pthread_barrier_init(&between_rounds, NULL, (unsigned)load.threads);
    if (load.threads == 1 && load.freer == SAME_THREAD)
        work(NULL);
    else
        for (long round = 0; round < (load.freer == NEW_THREAD ? load.rounds : 1); round++)
            run_threads(round * load.threads);

    long sum = 0;
    for (long i = 0; i < load.threads; i++) {
        sum += tables[i].sum;
        free_from(&tables[i], 0);
        free(tables[i].slots);
    }
    return finish_drawn(sum, load.idle_ms);
}
