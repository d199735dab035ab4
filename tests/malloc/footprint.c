/* Resident memory stays near what the program uses. */
#include <malloc.h>
#include <sched.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <midden/malloc.h>

#include "support/support.h"

static pthread_barrier_t barrier;

static void a_tiny_heap_takes_no_huge_page(void **state)
{
    size_t before = resident_bytes();
    for (size_t size = 8; size < 128 * KIB; size *= 2)
        memset(malloc(size), 1, size);
    assert_int_equal(proc_field("/proc/self/smaps_rollup", "AnonHugePages"), 0);
    require_at_most(resident_bytes(), before + MIB);
}

static void a_few_buffers_take_no_huge_page(void **state)
{
    for (size_t bytes = 0; bytes < 6 * MIB; bytes += 40 * KIB)
        opaque(memset(malloc(40 * KIB), 1, 40 * KIB));
    assert_int_equal(proc_field("/proc/self/smaps_rollup", "AnonHugePages"), 0);
}

static void *allocate_a_few_and_wait(void *unused)
{
    for (size_t size = 16; size <= 16 * KIB; size *= 4)
        memset(malloc(size), 1, size);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return NULL;
}

static void child_reports_idle_threads(void **state)
{
    enum { THREADS = 100 };
    pthread_attr_t too_small_for_a_huge_page;
    pthread_attr_init(&too_small_for_a_huge_page);
    pthread_attr_setstacksize(&too_small_for_a_huge_page, 256 * KIB);
    pthread_barrier_init(&barrier, NULL, THREADS + 1);
    for (pthread_t thread, i = 0; i < THREADS; i++)
        require(
            !pthread_create(&thread, &too_small_for_a_huge_page, allocate_a_few_and_wait, NULL));
    pthread_barrier_wait(&barrier);
    fprintf(stderr, "%zu", resident_bytes());
}

static size_t resident_with_idle_threads(void)
{
    struct outcome outcome = run_again("child_reports_idle_threads", NULL);
    require_success(outcome);
    return strtoul(outcome.errors, NULL, 10);
}

static void huge_pages_do_not_inflate_idle_threads(void **state)
{
    size_t with = resident_with_idle_threads();
    if (prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) != 0)
        skip_because("huge pages cannot be turned off");
    size_t without = resident_with_idle_threads();
    require_at_most(with, without * 3 / 2);
    require_at_most(without, 16 * MIB);
}

enum { PRODUCERS = 16, MESSAGE_BYTES = 592, BATCH = 512, QUEUE_BATCHES = 12, LAPS = 4 };
static const size_t queued_bytes = (size_t)PRODUCERS * QUEUE_BATCHES * BATCH * MESSAGE_BYTES;

static struct queue {
    sem_t room, ready;
    void *blocks[QUEUE_BATCHES][BATCH];
} queues[PRODUCERS];

static void fill_batch(void **blocks)
{
    for (size_t i = 0; i < BATCH; i++)
        pattern_fill(blocks[i] = malloc(MESSAGE_BYTES), MESSAGE_BYTES, i);
}

static void *produce_then_park(void *argument)
{
    struct queue *queue = argument;
    for (size_t batch = 0; batch < LAPS * QUEUE_BATCHES; batch++) {
        sem_wait(&queue->room);
        fill_batch(queue->blocks[batch % QUEUE_BATCHES]);
        sem_post(&queue->ready);
    }
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return NULL;
}

static void *consume(void *unused)
{
    for (size_t batch = 0; batch < LAPS * QUEUE_BATCHES; batch++) {
        if (batch == (LAPS - 1) * QUEUE_BATCHES)
            pthread_barrier_wait(&barrier);
        for (struct queue *queue = queues; queue < queues + PRODUCERS; queue++) {
            sem_wait(&queue->ready);
            for (size_t i = 0; i < BATCH; i++) {
                require(pattern_holds(queue->blocks[batch % QUEUE_BATCHES][i], MESSAGE_BYTES, i));
                free(queue->blocks[batch % QUEUE_BATCHES][i]);
            }
            sem_post(&queue->room);
        }
    }
    return NULL;
}

static void memory_of_parked_producers_is_reused(void **state)
{
    size_t most = resident_bytes() + queued_bytes * 13 / 10;
    pthread_barrier_init(&barrier, NULL, PRODUCERS + 1);
    for (struct queue *queue = queues; queue < queues + PRODUCERS; queue++) {
        sem_init(&queue->room, 0, QUEUE_BATCHES);
        sem_init(&queue->ready, 0, 0);
        start_thread(produce_then_park, queue);
    }
    run_threads(1, consume);
    require_at_most(peak_resident_bytes(), most);
    for (size_t bytes = 0; bytes < queued_bytes; bytes += 1024)
        memset(malloc(1024), 1, 1024);
    require_at_most(peak_resident_bytes(), most);
}

static void memory_follows_a_change_of_block_size(void **state)
{
    static const size_t sizes[] = {64, 1024, 256 * KIB, 320, 16 * KIB, 2 * MIB, 96};
    size_t live_bytes = 32 * MIB, most = resident_bytes() + live_bytes * 13 / 10;
    for (size_t phase = 0; phase < COUNT(sizes); phase++) {
        void **chain = NULL, **block;
        for (size_t bytes = 0; bytes < live_bytes; bytes += sizes[phase], chain = block)
            *(block = memset(malloc(sizes[phase]), 1, sizes[phase])) = chain;
        for (; chain; chain = block) {
            block = *chain;
            free(chain);
        }
        require_at_most(peak_resident_bytes(), most);
    }
}

static void slow_growth_copies_little(void **state)
{
    size_t *words = NULL, count = 32 * MIB / sizeof *words, moved_bytes = 0;
    for (size_t i = 0; i < count; i++) {
        uintptr_t before = hide(words);
        words = realloc(words, (i + 1) * sizeof *words);
        words[i] = i;
        if (hide(words) != before)
            moved_bytes += i * sizeof *words;
    }
    require_at_most(moved_bytes, 8 * 32 * MIB);
    for (size_t i = 0; i < count; i++)
        require(words[i] == i);
    require_at_most(peak_resident_bytes(), 2 * 32 * MIB);
}

static void growing_blocks_share_few_sizes(void **state)
{
    for (size_t first = 600; first < 1200; first += 50) {
        char *block = malloc(first);
        size_t changes = 0;
        for (size_t size = first, room = malloc_usable_size(block); size <= 256 * KIB; size += 32) {
            block = realloc(block, size);
            if (malloc_usable_size(block) == room)
                continue;
            room = malloc_usable_size(block);
            changes++;
            require(__builtin_popcountl(room) <= 2 && room <= size + size / 2);
        }
        require_at_most(changes, 18);
        free(block);
    }
}

static void a_size_that_falls_out_of_use_keeps_few_spans(void **state)
{
    void *blocks[128];
    for (size_t i = 0; i < COUNT(blocks); i++)
        blocks[i] = malloc(64 * KIB);
    for (size_t i = 0; i < COUNT(blocks); i++)
        free(blocks[i]);
    struct midden_malloc_class_stats rows[128];
    size_t count = midden_malloc_get_class_stats(rows, COUNT(rows), sizeof *rows);
    assert_int_equal(rows[count - 2].block_bytes, 64 * KIB);
    require_at_most(rows[count - 2].free_bytes, 256 * KIB);
}

static void a_huge_block_grows_without_a_copy(void **state)
{
    char *block = memset(malloc(128 * MIB), 1, 128 * MIB);
    opaque(malloc(128 * MIB));
    block = realloc(block, 192 * MIB);
    assert_true(all_bytes_are(block, 128 * MIB, 1));
    memset(block + 128 * MIB, 2, 64 * MIB);
    require_at_most(peak_resident_bytes(), 208 * MIB);

    block = realloc(block, MIB);
    malloc_trim(0);
    assert_true(all_bytes_are(block, MIB, 1));
    require_at_most(resident_bytes(), 8 * MIB);
}

static void a_big_calloc_touches_nothing(void **state)
{
    for (size_t size = MIB; size <= GIB; size *= 4)
        assert_non_null(calloc(1, size));
    require_at_most(peak_resident_bytes(), 12 * MIB);
}

/* glibc makes one page of each resident. */
static void require_sparse(void *(*allocate)(size_t size), size_t size, size_t count)
{
    size_t page_bytes = (size_t)getpagesize(), before = resident_bytes();
    for (size_t i = 0; i < count; i++)
        memset(allocate(size), 1, 200);
    require_at_most(resident_bytes() - before, 2 * count * page_bytes + 4 * MIB);
}

static void *after_a_small_block(size_t size)
{
    memset(malloc(1000), 1, 1000);
    return malloc(size);
}

static void *after_reading_it(size_t size)
{
    void *block = calloc(1, size);
    require(all_bytes_are(block, size, 0));
    return block;
}

static void sparse_blocks_take_no_huge_pages(void **state)
{
    require_sparse(malloc, 64 * KIB, 2000);
    require_sparse(malloc, 24 * KIB, 2000);
    require_sparse(after_a_small_block, 64 * KIB, 2000);
    require_sparse(after_reading_it, MIB, 64);
}

static void a_full_buffer_does_not_vouch_for_sparse_stacks(void **state)
{
    size_t before = resident_bytes();
    memset(malloc(32 * MIB), 1, 32 * MIB);
    for (size_t i = 0; i < 500; i++) {
        char *stack = malloc(MIB);
        memset(stack + MIB - 200, 1, 200);
    }
    require_at_most(resident_bytes() - before, 2 * (32 * MIB + 500 * (size_t)getpagesize()));
}

static void calloc_leaves_reused_pages_untouched(void **state)
{
    static const size_t sizes[] = {64 * MIB, 512 * KIB};
    void *blocks[128];
    for (size_t round = 0; round < 2 * COUNT(sizes); round++) {
        size_t size = sizes[round / 2], count = 64 * MIB / size;
        for (size_t i = 0; i < count; i++)
            ((char *)(blocks[i] = after_reading_it(size)))[size / 2] = 1;
        for (size_t i = 0; i < count; i++)
            free(blocks[i]);
    }
    require_at_most(peak_resident_bytes(), 20 * MIB);
}

static void realloc_leaves_moved_pages_untouched(void **state)
{
    char *blocks[32];
    for (size_t i = 0; i < COUNT(blocks); i++)
        (blocks[i] = calloc(1, 2 * MIB))[MIB + i] = 1;
    for (size_t i = 0; i < COUNT(blocks); i++) {
        char *moved = realloc(blocks[i], 5 * MIB);
        require(all_bytes_are(moved, MIB + i, 0) && moved[MIB + i] == 1);
        require(all_bytes_are(moved + MIB + i + 1, MIB - i - 1, 0));
    }
    require_at_most(peak_resident_bytes(), 16 * MIB);
}

static void touches_of_giant_blocks_do_not_add_up(void **state)
{
    for (size_t offset = 0; offset < 32 * MIB; offset += 32 * KIB) {
        char *block = malloc(32 * MIB);
        memset(block + offset, 1, 32 * KIB);
        free(opaque(block));
    }
    require_at_most(peak_resident_bytes(), 12 * MIB);
}

static void *use_each_medium_size_and_wait(void *unused)
{
    static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
    free(opaque(malloc(1)));
    pthread_barrier_wait(&barrier);
    pthread_mutex_lock(&turn);
    for (size_t size = 8 * KIB; size <= 64 * KIB; size += size / 8)
        free(memset(malloc(size), 1, size));
    pthread_mutex_unlock(&turn);
    pthread_barrier_wait(&barrier);
    return NULL;
}

static void threads_that_take_turns_share_medium_spans(void **state)
{
    enum { THREADS = 15 };
    size_t before = resident_bytes();
    pthread_barrier_init(&barrier, NULL, THREADS);
    run_threads(THREADS, use_each_medium_size_and_wait);
    require_at_most(peak_resident_bytes() - before, 4 * MIB);
}

static void a_shrunken_cache_closes_up_as_it_turns_over(void **state)
{
    enum { FULL = 300000, KEPT = FULL / 10, EXPIRED = KEPT / 10, ENTRY_BYTES = 150 };
    static void *entries[FULL];
    uint64_t random = test_seed();
    size_t before = resident_bytes() + sizeof entries, live = 0;
    for (size_t round = 0; round < 200; round++) {
        for (size_t wanted = round ? KEPT : FULL; live < wanted; live++)
            entries[live] = memset(malloc(ENTRY_BYTES), 1, ENTRY_BYTES);
        while (live > KEPT - EXPIRED) {
            void **entry = &entries[random_below(&random, live)];
            free(*entry);
            *entry = entries[--live];
        }
    }
    malloc_trim(0);
    require_at_most(resident_bytes(), before + 3 * (size_t)KEPT * ENTRY_BYTES);
}

static void *allocate_a_dozen_sizes(void *unused)
{
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    for (size_t size = 16; size < 1500; size += size / 2)
        memset(malloc(size), 1, size);
    pthread_barrier_wait(&barrier);
    return NULL;
}

/* The number of shelves follows the number of CPUs. */
static void light_threads_share_pages(void **state)
{
    enum { THREADS = 400 };
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    require(sched_setaffinity(0, sizeof one, &one) == 0);
    pthread_attr_t small_stack;
    pthread_attr_init(&small_stack);
    pthread_attr_setstacksize(&small_stack, 256 * KIB);
    pthread_barrier_init(&barrier, NULL, THREADS + 1);
    for (pthread_t thread, i = 0; i < THREADS; i++)
        require(!pthread_create(&thread, &small_stack, allocate_a_dozen_sizes, NULL));
    pthread_barrier_wait(&barrier);
    size_t before = resident_bytes();
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    require_at_most(peak_resident_bytes() - before, THREADS * 6 * (size_t)getpagesize());
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_tiny_heap_takes_no_huge_page),
        cmocka_unit_test(a_few_buffers_take_no_huge_page),
        cmocka_unit_test(child_reports_idle_threads),
        cmocka_unit_test(huge_pages_do_not_inflate_idle_threads),
        cmocka_unit_test(memory_of_parked_producers_is_reused),
        cmocka_unit_test(memory_follows_a_change_of_block_size),
        cmocka_unit_test(slow_growth_copies_little),
        cmocka_unit_test(growing_blocks_share_few_sizes),
        cmocka_unit_test(a_size_that_falls_out_of_use_keeps_few_spans),
        cmocka_unit_test(a_huge_block_grows_without_a_copy),
        cmocka_unit_test(a_big_calloc_touches_nothing),
        cmocka_unit_test(sparse_blocks_take_no_huge_pages),
        cmocka_unit_test(a_full_buffer_does_not_vouch_for_sparse_stacks),
        cmocka_unit_test(calloc_leaves_reused_pages_untouched),
        cmocka_unit_test(realloc_leaves_moved_pages_untouched),
        cmocka_unit_test(touches_of_giant_blocks_do_not_add_up),
        cmocka_unit_test(threads_that_take_turns_share_medium_spans),
        cmocka_unit_test(a_shrunken_cache_closes_up_as_it_turns_over),
        cmocka_unit_test(light_threads_share_pages),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
