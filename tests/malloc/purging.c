/* Free memory goes back to the kernel while the program is idle. */
#include <errno.h>
#include <malloc.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "support/support.h"

enum { TOTAL_MIB = 128, PATIENCE_MS = 10000 };

static size_t workers = 1;
static pthread_barrier_t barrier;

/* Frees all but one block of each MiB, in no helpful order. Returns the survivors, chained. */
static void **fill_then_thin_out(uint64_t random)
{
    enum { LISTS = 61 };
    void **survivors = NULL, **doomed[LISTS] = {0};
    for (size_t mib = 0; mib < TOTAL_MIB / workers; mib++) {
        for (size_t bytes = 0, size; bytes < MIB; bytes += size) {
            size = 64 + random_below(&random, 2000);
            void **block = memset(malloc(size), 1, size);
            void ***list = bytes ? &doomed[random_below(&random, LISTS)] : &survivors;
            *block = *list;
            *list = block;
        }
    }
    if (workers > 1)
        pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < LISTS; i++) {
        for (void **block = doomed[i], **next; block; block = next) {
            next = *block;
            free(block);
        }
    }
    return survivors;
}

static void check_survivors(void **block)
{
    size_t count = 0;
    for (; block; block = *block, count++)
        require(all_bytes_are(block + 1, 56, 1));
    require(count == TOTAL_MIB / workers);
}

static void require_memory_to_return(void)
{
    size_t most = TOTAL_MIB * MIB / 5;
    require_at_most(wait_for_at_most(resident_bytes, most, PATIENCE_MS), most);
}

static void one_idle_thread_returns_memory(void **state)
{
    void **survivors = fill_then_thin_out(test_seed());
    require_at_least(peak_resident_bytes(), TOTAL_MIB * MIB);
    require_memory_to_return();
    check_survivors(survivors);
    assert_int_equal(wait_for_at_most(thread_count, 1, PATIENCE_MS), 1);
}

static void *fill_and_block(void *index)
{
    void **survivors = fill_then_thin_out(test_seed() + (uintptr_t)index);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    check_survivors(survivors);
    return NULL;
}

static void blocked_threads_return_memory(void **state)
{
    pthread_t threads[8];
    workers = COUNT(threads);
    pthread_barrier_init(&barrier, NULL, workers + 1);
    for (size_t i = 0; i < workers; i++)
        threads[i] = start_thread(fill_and_block, (void *)i);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    require_memory_to_return();
    pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < workers; i++)
        join_thread(threads[i]);
}

static void fill_and_free(size_t mib)
{
    void *blocks[64];
    for (size_t i = 0; i < mib; i++)
        blocks[i] = memset(malloc(MIB), 1, MIB);
    for (size_t i = 0; i < mib; i++)
        free(blocks[i]);
}

static void a_small_program_keeps_its_one_thread(void **state)
{
    for (int round = 0; round < 5; round++) {
        fill_and_free(8);
        assert_int_equal(thread_count(), 1);
    }
    /* A host may forbid the call, but only a second thread makes it invalid. */
    assert_true(unshare(CLONE_NEWUSER) == 0 || errno != EINVAL || access("/proc/self/ns/user", 0));
}

static void fill_and_free_blocks(size_t size, size_t total_bytes)
{
    void **chain = NULL, **block;
    for (size_t bytes = 0; bytes < total_bytes; bytes += size, chain = block)
        *(block = memset(malloc(size), 1, size)) = chain;
    for (; chain; chain = block) {
        block = *chain;
        free(chain);
    }
}

static void a_small_daemon_gives_back_with_no_thread(void **state)
{
    size_t most = resident_bytes() + 4 * MIB;
    fill_and_free_blocks(14 * MIB, 1);
    require_at_most(resident_bytes(), most);
    fill_and_free_blocks(200, 12 * MIB);
    require_at_most(resident_bytes(), most);
    assert_int_equal(thread_count(), 1);
}

static void child_reuses_a_little(void **state)
{
    size_t most = resident_bytes() + 4 * MIB;
    for (int round = 0; round < 12; round++)
        fill_and_free_blocks(200, 10 * MIB);
    require_at_most(wait_for_at_most(resident_bytes, most, PATIENCE_MS), most);
}

static void a_small_daemon_gives_back_what_it_has_reused(void **state)
{
    require_success(run_again("child_reuses_a_little", "MIDDEN_PURGE_DELAY_MS=100", NULL));
}

static size_t charged_bytes(void)
{
    return proc_field("/proc/self/status", "VmData");
}

static void child_frees_a_giant_block(void **state)
{
    size_t most = charged_bytes() + 16 * MIB;
    free(opaque(malloc(256 * MIB)));
    require_at_most(wait_for_at_most(charged_bytes, most, PATIENCE_MS), most);
    char *block = calloc(1, 256 * MIB);
    block[0] = block[256 * MIB - 1] = 1;
    free(opaque(block));
    malloc_trim(0);
    require_at_most(charged_bytes(), most);
}

static void unused_addresses_go_back_too(void **state)
{
    require_success(run_again("child_frees_a_giant_block", "MIDDEN_PURGE_DELAY_MS=100", NULL));
}

static void require_a_loop_to_purge(size_t size)
{
    fill_and_free(48);
    assert_int_equal(thread_count(), 1);
    uint64_t deadline_ms = now_ms() + PATIENCE_MS;
    while (resident_bytes() > 12 * MIB) {
        require_at_most(now_ms(), deadline_ms);
        for (int i = 0; i < 100; i++)
            free(opaque(malloc(size)));
        sleep_ms(1);
    }
}

static void child_purges_without_a_thread(void **state)
{
    require_a_loop_to_purge(MIB);
    require_a_loop_to_purge(24);
}

static void the_helper_can_be_forbidden(void **state)
{
    require_success(run_again("child_purges_without_a_thread", "MIDDEN_PURGE_THREAD=0",
                              "MIDDEN_PURGE_DELAY_MS=50", NULL));
}

static void purge_a_burst(void)
{
    fill_and_free(48);
    require_at_most(wait_for_at_most(resident_bytes, 12 * MIB, PATIENCE_MS), 12 * MIB);
    require(wait_for_at_most(thread_count, 1, PATIENCE_MS) == 1);
}

static void child_purges_across_a_fork(void **state)
{
    purge_a_burst();
    fill_and_free(48);
    pid_t child = fork();
    purge_a_burst();
    if (child == 0)
        _exit(0);
    require_clean_exit(child);
}

static void the_helper_starts_again_even_after_a_fork(void **state)
{
    require_success(run_again("child_purges_across_a_fork", "MIDDEN_PURGE_DELAY_MS=100", NULL));
}

static void the_helper_takes_no_signals(void **state)
{
    fill_and_free(48);
    assert_int_equal(thread_count(), 2);
    sigset_t fatal;
    sigemptyset(&fatal);
    sigaddset(&fatal, SIGTERM);
    sigprocmask(SIG_BLOCK, &fatal, NULL);
    kill(getpid(), SIGTERM);
    sleep_ms(50);
    assert_int_equal(sigwaitinfo(&fatal, NULL), SIGTERM);
}

static void child_ends_by_pthread_exit(void **state)
{
    alarm(PATIENCE_MS / 1000);
    fill_and_free(48);
    pthread_exit(NULL);
}

static void the_helper_does_not_keep_a_process_alive(void **state)
{
    require_success(run_again("child_ends_by_pthread_exit", "MIDDEN_PURGE_DELAY_MS=100", NULL));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_idle_thread_returns_memory),
        cmocka_unit_test(blocked_threads_return_memory),
        cmocka_unit_test(a_small_program_keeps_its_one_thread),
        cmocka_unit_test(a_small_daemon_gives_back_with_no_thread),
        cmocka_unit_test(child_reuses_a_little),
        cmocka_unit_test(a_small_daemon_gives_back_what_it_has_reused),
        cmocka_unit_test(child_frees_a_giant_block),
        cmocka_unit_test(unused_addresses_go_back_too),
        cmocka_unit_test(child_purges_without_a_thread),
        cmocka_unit_test(the_helper_can_be_forbidden),
        cmocka_unit_test(child_purges_across_a_fork),
        cmocka_unit_test(the_helper_starts_again_even_after_a_fork),
        cmocka_unit_test(the_helper_takes_no_signals),
        cmocka_unit_test(child_ends_by_pthread_exit),
        cmocka_unit_test(the_helper_does_not_keep_a_process_alive),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
