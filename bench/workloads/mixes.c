/* Sizes and orders that churn.c leaves out: mixes SHAPE. The checksum goes to stdout. */
#include "workload.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

static long *block(size_t size)
{
    long *words = malloc(size);
    ((char *)words)[size - 1] = 1;
    *words = (long)size;
    return words;
}

static long release(long *words)
{
    long size = words ? *words : 0;
    free(words);
    return size;
}

static long in_two_threads(void *(*work)(void *seed))
{
    pthread_t threads[2];
    long sum = 0;
    for (long i = 0; i < 2; i++)
        pthread_create(&threads[i], NULL, work, (void *)(i + 1));
    for (int i = 0; i < 2; i++) {
        void *result;
        pthread_join(threads[i], &result);
        sum += (long)result;
    }
    return sum;
}

static long replace(uint64_t state, long steps, size_t least, size_t most)
{
    long *slots[64] = {0}, sum = 0;
    while (steps--) {
        uint64_t bits = next_random(&state);
        sum += release(slots[bits & 63]);
        slots[bits & 63] = block(least + (bits >> 20) % (most - least));
    }
    return sum;
}

/* I/O buffers of 16 to 64 KiB. */
static long buffers(void)
{
    return replace(1, 15000000, 16 << 10, 64 << 10);
}

static void *replace_frames(void *seed)
{
    return (void *)replace((uintptr_t)seed, 1000000, 64 << 10, 1 << 20);
}

/* Two threads, each with its own blocks of 64 KiB to 1 MiB. */
static long frames(void)
{
    return in_two_threads(replace_frames);
}

static void *trade(void *seed)
{
    enum { BATCH = 200 };
    static _Atomic(long **) mailbox;
    uint64_t state = (uintptr_t)seed;
    long sum = 0;
    for (int round = 0; round < 20000; round++) {
        long **batch = malloc(BATCH * sizeof *batch);
        for (int i = 0; i < BATCH; i++) {
            batch[i] = block(8 + next_random(&state) % 16000);
            sum += *batch[i];
        }
        if (round % 2)
            batch = atomic_exchange(&mailbox, batch);
        for (int i = 0; batch && i < BATCH; i++)
            release(batch[i]);
        free(batch);
    }
    return (void *)sum;
}

/* Two threads with blocks of up to 16 KiB. Every other batch is freed by whoever takes it next. */
static long traded(void)
{
    return in_two_threads(trade);
}

/* Bursts of one size, freed half in order and half in reverse. */
static long bursts(void)
{
    static long *slots[2000];
    long sum = 0;
    for (int round = 0; round < 100000; round++) {
        int count = 30 << round % 7;
        for (int i = 0; i < count; i++)
            slots[i] = block(16U << round / 7 % 3);
        for (int i = 0; i < count / 2; i++)
            sum += release(slots[i]);
        for (int i = count; i-- > count / 2;)
            sum += release(slots[i]);
    }
    return sum;
}

int main(int argc, char **argv)
{
    static const struct shape shapes[] = {
        {"buffers", buffers}, {"frames", frames}, {"traded", traded}, {"bursts", bursts}, {0}};
    return run_shape(shapes, argc > 1 ? argv[1] : NULL);
}
