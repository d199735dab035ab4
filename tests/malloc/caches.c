/* A large block in a thread's cache is as free as any other. */
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/support.h"

enum { BLOCK_BYTES = 256 * 1024, BLOCKS = 24, PATIENCE_MS = 10000 };

static pthread_barrier_t barrier;

/* A block that goes back to the page heap counts in keepcost, and a cached one does not. */
static bool cycle_is_cached(size_t written_bytes)
{
    void *blocks[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = memset(malloc(BLOCK_BYTES), 1, written_bytes);
    size_t before = written_bytes ? mallinfo2().keepcost : 0;
    for (size_t i = 0; i < BLOCKS; i++)
        free(blocks[i]);
    return written_bytes && mallinfo2().keepcost == before;
}

/* Leaves the cache full of blocks whose every byte is 1. */
static void fill_the_cache(void)
{
    uint64_t deadline_ms = now_ms() + PATIENCE_MS;
    do {
        if (now_ms() > deadline_ms)
            skip_because("no thread is hurried on so slow a machine");
        for (int round = 0; round < 10; round++)
            cycle_is_cached(0);
    } while (!cycle_is_cached(BLOCK_BYTES));
}

static void it_is_not_in_use_and_can_be_trimmed(void **state)
{
    size_t before = mallinfo2().uordblks;
    fill_the_cache();
    assert_int_equal(mallinfo2().uordblks, before);
    size_t resident = resident_bytes();
    malloc_trim(0);
    require_at_most(resident_bytes(), resident - BLOCKS * BLOCK_BYTES / 2);
}

static void calloc_and_realloc_do_not_take_it_for_zero(void **state)
{
    void *zeros = calloc(1, BLOCK_BYTES / 2);
    opaque(malloc(BLOCK_BYTES / 2));
    fill_the_cache();
    require(all_bytes_are(realloc(zeros, BLOCK_BYTES), BLOCK_BYTES / 2, 0));
    for (size_t i = 0; i < BLOCKS; i++)
        require(all_bytes_are(calloc(1, BLOCK_BYTES), BLOCK_BYTES, 0));
}

static void the_largest_sizes_are_reused_and_zeroed(void **state)
{
    for (size_t mib = 7; mib <= 33; mib++) {
        fill_the_cache();
        size_t before = mallinfo2().uordblks, size = mib * MIB - mib % 2;
        for (int i = 0; i < 200; i++) {
            char *block = opaque(malloc(size));
            require_at_least(malloc_usable_size(block), size);
            block[0] = block[size - 1] = 1;
            free(opaque(block));
        }
        void *zeros = calloc(1, size);
        require(all_bytes_are(zeros, size, 0));
        free(zeros);
        assert_int_equal(mallinfo2().uordblks, before);
    }
}

static void its_protection_ends_with_it(void **state)
{
    fill_the_cache();
    void *block = aligned_alloc((size_t)getpagesize(), BLOCK_BYTES);
    require(mprotect(block, (size_t)getpagesize(), PROT_NONE) == 0);
    free(block);
    for (size_t i = 0; i < 2 * BLOCKS; i++)
        memset(malloc(BLOCK_BYTES), 1, BLOCK_BYTES);
}

static void child_frees_twice(void **state)
{
    fill_the_cache();
    void *block = malloc(BLOCK_BYTES), *again = opaque(block);
    free(block);
    free(again);
}

static void child_frees_its_inside(void **state)
{
    fill_the_cache();
    char *block = malloc(BLOCK_BYTES);
    free(opaque(block + 16));
}

static void misuse_is_caught(void **state)
{
    require(strstr(run_again("child_frees_twice", NULL).errors, "double free"));
    require(strstr(run_again("child_frees_its_inside", NULL).errors, "interior pointer"));
}

static void *fill_and_park(void *unused)
{
    fill_the_cache();
    pthread_barrier_wait(&barrier);
    pause();
    return NULL;
}

static void start_parked_thread(void)
{
    pthread_barrier_init(&barrier, NULL, 2);
    start_thread(fill_and_park, NULL);
    pthread_barrier_wait(&barrier);
}

static void child_idles(void **state)
{
    size_t most = resident_bytes() + BLOCKS * BLOCK_BYTES / 2;
    start_parked_thread();
    require_at_most(wait_for_at_most(resident_bytes, most, PATIENCE_MS), most);
}

static void a_parked_thread_keeps_none(void **state)
{
    require_success(run_again("child_idles", "MIDDEN_PURGE_DELAY_MS=300", NULL));
}

static void *take_distinct_blocks(void *unused)
{
    void *blocks[2 * BLOCKS];
    for (size_t i = 0; i < COUNT(blocks); i++)
        pattern_fill(blocks[i] = malloc(BLOCK_BYTES), KIB, i);
    for (size_t i = 0; i < COUNT(blocks); i++) {
        require(pattern_holds(blocks[i], KIB, i));
        free(blocks[i]);
    }
    return NULL;
}

static void a_forked_child_reuses_the_heap_of_a_lost_thread(void **state)
{
    size_t before = mallinfo2().uordblks;
    start_parked_thread();
    pid_t child = fork();
    if (child == 0) {
        run_threads(1, take_distinct_blocks);
        malloc_trim(0);
        _exit(mallinfo2().uordblks > before + BLOCK_BYTES / 2);
    }
    require_clean_exit(child);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_is_not_in_use_and_can_be_trimmed),
        cmocka_unit_test(calloc_and_realloc_do_not_take_it_for_zero),
        cmocka_unit_test(the_largest_sizes_are_reused_and_zeroed),
        cmocka_unit_test(its_protection_ends_with_it),
        cmocka_unit_test(child_frees_twice),
        cmocka_unit_test(child_frees_its_inside),
        cmocka_unit_test(misuse_is_caught),
        cmocka_unit_test(child_idles),
        cmocka_unit_test(a_parked_thread_keeps_none),
        cmocka_unit_test(a_forked_child_reuses_the_heap_of_a_lost_thread),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
