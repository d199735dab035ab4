/* Remote frees, orphaned heaps, and the draining of caches whose owners are using them. The
   sanitizer has malloc for itself, so this calls the functions behind ours. */
#include "malloc/malloc.h"

#include <unistd.h>

#include <midden/malloc.h>

#include "os/settings.h"
#include "races/mailbox.h"

enum { THREADS = 4, GENERATIONS = 6, STEPS = 6000, OWN_BLOCKS = 300, WRITTEN_BYTES = 64 };

static struct mailbox mailbox;
static bool is_over;

static size_t written(size_t size)
{
    return mdn_min(size, WRITTEN_BYTES) - sizeof size;
}

/* If two threads ever have the same block, these writes race. */
static size_t *label(size_t *block, size_t size)
{
    require(block);
    *block = size;
    pattern_fill(block + 1, written(size), size);
    return block;
}

static size_t random_block_size(uint64_t *random)
{
    if (random_below(random, 16) == 0)
        return 64 * KIB + random_below(random, 64 * KIB);
    return sizeof(size_t) + random_size(random, random_below(random, 16) ? 9 : 19);
}

static void release(size_t *block)
{
    require(!block || pattern_holds(block + 1, written(*block), *block));
    if (!mdn_free_try(block))
        mdn_free_slow(block);
}

static void *churn(void *seed)
{
    uint64_t random = (uintptr_t)seed;
    size_t *own[OWN_BLOCKS] = {0};
    /* A thread that begins with a free takes over the heap of that block. */
    if ((uintptr_t)seed % 2)
        release(mailbox_swap(&mailbox, NULL, &random));
    for (int step = 0; step < STEPS; step++) {
        size_t **slot = &own[random_below(&random, OWN_BLOCKS)], size = random_block_size(&random);
        size_t choice = random_below(&random, 16);
        if (choice == 0 && *slot) {
            bool stays = mdn_realloc_try(*slot, size);
            *slot = label(stays ? *slot : mdn_realloc_slow(*slot, size), size);
            continue;
        }
        release(choice < 4 ? mailbox_swap(&mailbox, *slot, &random) : *slot);
        *slot = label(choice % 2 ? mdn_malloc(size) : mdn_malloc_zeroed(size), size);
        /* Under the sanitizer no thread is fast enough to earn its grants. */
        mdn_thread_heap_current()->budget.grants_left = 1;
        /* Long enough for the purger to take this thread for idle. */
        if (step % 2000 == 0)
            sleep_ms(5);
    }
    for (size_t i = 0; i < OWN_BLOCKS; i++)
        release(mailbox_swap(&mailbox, own[i], &random));
    return NULL;
}

static void *come_and_go(void *index)
{
    for (uintptr_t generation = 0; generation < GENERATIONS; generation++)
        join_thread(start_thread(
            churn, (void *)(test_seed() * 1000 + (uintptr_t)index * GENERATIONS + generation)));
    return NULL;
}

/* Freeing this much keeps the purger's thread alive. */
static void *meddle(void *unused)
{
    for (unsigned round = 0; !mdn_load(&is_over); round++) {
        release(label(mdn_malloc(17 * MIB), 17 * MIB));
        midden_malloc_format_json(NULL, 0);
        midden_malloc_set_soft_limit(round % 2 * MIB, NULL, NULL);
        if (round % 4 == 0)
            mdn_malloc_trim();
        sleep_ms(1);
    }
    return unused;
}

int main(void)
{
    mdn_malloc_start((char *[]){"MIDDEN_PURGE_DELAY_MS=3", "MIDDEN_PURGE_THREAD=1", NULL});
    /* As pthread_create does, so the heap's address is always set before there is a second thread.
     */
    release(label(mdn_malloc(16), 16));
    pthread_t meddler = start_thread(meddle, NULL);
    run_threads(THREADS, come_and_go);
    mdn_store(&is_over, true);
    join_thread(meddler);
    for (size_t i = 0; i < COUNT(mailbox.slots); i++)
        release(mailbox.slots[i]);
    require(mdn_malloc_usage().used_bytes == 0);
    return 0;
}
