/* Threads that end, and processes that fork. */
#include <limits.h>
#include <malloc.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "support/support.h"

static pthread_key_t key;
static atomic_size_t destructor_calls;

static void allocate_and_rearm(void *block)
{
    destructor_calls++;
    size_t round = *(size_t *)block + 1;
    free(block);
    free(memset(malloc(3000), 1, 3000));
    if (round < PTHREAD_DESTRUCTOR_ITERATIONS) {
        size_t *next = malloc(100 * round);
        *next = round;
        pthread_setspecific(key, next);
    }
}

static void *arm(void *block)
{
    free(memset(malloc(500), 1, 500));
    pthread_setspecific(key, block);
    return NULL;
}

static void *allocate_only_in_destructors(void *block)
{
    pthread_setspecific(key, block);
    return NULL;
}

static void *only_free(void *block)
{
    free(block);
    return NULL;
}

static void *never_allocate(void *block)
{
    return block;
}

/* libc frees this message after the last key destructor has run. */
static void *leave_libc_a_block(void *block)
{
    require(strerror(-1));
    return block;
}

static void run_short_threads(size_t rounds)
{
    void *(*const kinds[])(void *) = {arm, allocate_only_in_destructors, only_free, never_allocate,
                                      leave_libc_a_block};
    for (size_t round = 0; round < rounds; round++) {
        pthread_t threads[COUNT(kinds)];
        for (size_t i = 0; i < COUNT(kinds); i++)
            threads[i] = start_thread(kinds[i], calloc(1, 2000));
        for (size_t i = 0; i < COUNT(kinds); i++)
            free(join_thread(threads[i]));
    }
}

static void ended_threads_leave_nothing_behind(void **state)
{
    pthread_key_create(&key, allocate_and_rearm);
    run_short_threads(200);
    size_t warm = resident_bytes();
    run_short_threads(1000);
    assert_int_equal(destructor_calls, 1200 * 2 * PTHREAD_DESTRUCTOR_ITERATIONS);
    require_at_most(resident_bytes(), warm + MIB);
}

static pthread_key_t last_round_key;

static void allocate_in_the_last_round(void *round)
{
    if ((uintptr_t)round < PTHREAD_DESTRUCTOR_ITERATIONS)
        pthread_setspecific(last_round_key, (char *)round + 1);
    else
        free(memset(malloc(3000), 1, 3000));
}

static void *arm_for_the_last_round(void *unused)
{
    pthread_setspecific(last_round_key, (void *)1);
    return NULL;
}

/* No destructor that the allocator arms then will ever run. */
static void a_first_allocation_in_the_last_destructor_round(void **state)
{
    free(malloc(1));
    pthread_key_create(&last_round_key, allocate_in_the_last_round);
    size_t warm = 0;
    for (int i = 0; i < 1200; i++) {
        run_threads(1, arm_for_the_last_round);
        if (i == 200)
            warm = resident_bytes();
    }
    require_at_most(resident_bytes(), warm + 2 * MIB);
}

enum { PATTERN_BYTES = 16 };

static _Atomic(void *) shared_blocks[256];
static atomic_bool stopping;

static void replace_a_block(uint64_t *random)
{
    size_t index = random_below(random, COUNT(shared_blocks));
    void *block = malloc(PATTERN_BYTES + random_size(random, index ? 18 : 26));
    pattern_fill(block, PATTERN_BYTES, index);
    block = atomic_exchange(&shared_blocks[index], block);
    require(!block || pattern_holds(block, PATTERN_BYTES, index));
    free(block);
}

static void *churn_briefly(void *seed)
{
    uint64_t random = test_seed() + (uintptr_t)seed;
    for (int i = 0; i < 40; i++)
        replace_a_block(&random);
    return NULL;
}

static void *churn(void *index)
{
    for (uintptr_t seed = (uintptr_t)index << 32; !stopping; seed++) {
        for (int i = 0; i < 10; i++)
            churn_briefly((void *)(seed * 10 + i));
        usleep(500);
    }
    return NULL;
}

static void allocate_in_a_handler(void)
{
    free(malloc(50));
    free(malloc(500000));
}

static void fork_and_churn(uintptr_t seed, int generations)
{
    pid_t child = fork();
    if (child == 0) {
        alarm(30);
        churn_briefly((void *)seed);
        if (generations > 1) {
            join_thread(start_thread(churn_briefly, (void *)~seed));
            fork_and_churn(seed + 1, generations - 1);
        }
        _exit(0);
    }
    require_clean_exit(child);
}

static void forking_while_threads_allocate(void **state)
{
    pthread_atfork(allocate_in_a_handler, allocate_in_a_handler, allocate_in_a_handler);
    pthread_t threads[8];
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_thread(churn, (void *)i);
    for (uintptr_t i = 0; i < 100; i++)
        fork_and_churn(i * 2, i % 4 ? 1 : 2);
    stopping = true;
    for (size_t i = 0; i < COUNT(threads); i++)
        join_thread(threads[i]);
}

static void *allocate_inside_stdio(void *unused)
{
    static char line[200000];
    memset(line, 'x', sizeof line);
    while (!stopping) {
        FILE *stream = fmemopen(line, sizeof line, "r");
        char *copy = NULL;
        size_t capacity = 0;
        require(getline(&copy, &capacity, stream) == sizeof line);
        free(copy);
        fclose(stream);
    }
    return NULL;
}

static void *flush_every_stream(void *unused)
{
    while (!stopping)
        fflush(NULL);
    return NULL;
}

/* fork takes the lock on libc's list of streams after the fork handlers have run. A thread that
   holds that lock may be waiting for a stream, whose holder is waiting for the allocator. */
static void forking_while_stdio_allocates(void **state)
{
    alarm(30);
    pthread_t reader = start_thread(allocate_inside_stdio, NULL);
    pthread_t flusher = start_thread(flush_every_stream, NULL);
    for (uintptr_t i = 0; i < 100; i++)
        fork_and_churn(i, 1);
    stopping = true;
    join_thread(reader);
    join_thread(flusher);
}

static sem_t brief_ended, worker_ready, workers_go;

static void *end_without_allocating(void *unused)
{
    sleep_ms(1);
    sem_post(&brief_ended);
    return NULL;
}

/* More stack than libc caches, so that each of these frees another's as its very last act. */
static void run_detached_burst(void)
{
    enum { THREADS = 16 };
    pthread_attr_t detached;
    pthread_t thread;
    pthread_attr_init(&detached);
    pthread_attr_setdetachstate(&detached, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&detached, 8 * MIB);
    for (int i = 0; i < THREADS; i++)
        require(pthread_create(&thread, &detached, end_without_allocating, NULL) == 0);
    for (int i = 0; i < THREADS; i++)
        sem_wait(&brief_ended);
    sleep_ms(3);
}

static void *hold_a_heap_then_use_it(void *key)
{
    free(malloc(48));
    sem_post(&worker_ready);
    sem_wait(&workers_go);
    for (int round = 0; round < 50; round++) {
        void *blocks[64];
        for (size_t i = 0; i < COUNT(blocks); i++)
            pattern_fill(blocks[i] = malloc(48), 48, (uintptr_t)key);
        for (size_t i = 0; i < COUNT(blocks); i++) {
            require(pattern_holds(blocks[i], 48, (uintptr_t)key));
            free(blocks[i]);
        }
    }
    return NULL;
}

/* libc calls free after a detached thread's last destructor. A key that is set then stays in the
   cached stack, and the next thread on that stack runs its destructor. */
static void detached_threads_do_not_give_away_a_heap_in_use(void **state)
{
    alarm(60);
    sem_init(&brief_ended, 0, 0);
    sem_init(&worker_ready, 0, 0);
    sem_init(&workers_go, 0, 0);
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 256 * KIB);
    for (int round = 0; round < 30; round++) {
        pthread_t workers[24];
        run_detached_burst();
        for (size_t i = 0; i < COUNT(workers); i++) {
            require(pthread_create(&workers[i], &small, hold_a_heap_then_use_it, (void *)i) == 0);
            sem_wait(&worker_ready);
        }
        run_detached_burst();
        for (size_t i = 0; i < COUNT(workers); i++)
            sem_post(&workers_go);
        for (size_t i = 0; i < COUNT(workers); i++)
            join_thread(workers[i]);
    }
}

static void *allocate_and_meet(void *meeting)
{
    void *small = malloc(100), *medium = malloc(5000);
    pthread_barrier_wait(meeting);
    free(opaque(small));
    free(opaque(medium));
    return NULL;
}

/* With this setting nearly all of them share, and each set of shelves is soon left and taken again.
 */
static void waves_of_threads_share_and_leave_shelves(void **state)
{
    pthread_t threads[24];
    pthread_barrier_t meeting;
    require(mallopt(M_ARENA_MAX, 3));
    for (size_t count = 1; count <= COUNT(threads); count++) {
        pthread_barrier_init(&meeting, NULL, count);
        for (size_t i = 0; i < count; i++)
            threads[i] = start_thread(allocate_and_meet, &meeting);
        for (size_t i = 0; i < count; i++)
            join_thread(threads[i]);
        pthread_barrier_destroy(&meeting);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ended_threads_leave_nothing_behind),
        cmocka_unit_test(a_first_allocation_in_the_last_destructor_round),
        cmocka_unit_test(detached_threads_do_not_give_away_a_heap_in_use),
        cmocka_unit_test(forking_while_threads_allocate),
        cmocka_unit_test(forking_while_stdio_allocates),
        cmocka_unit_test(waves_of_threads_share_and_leave_shelves),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
