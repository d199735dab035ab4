/* What other threads may do while one is inside the system call that purges their free cells. A
   filter turns that call into a signal, whose handler waits. */
#include <malloc.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <midden/malloc.h>

#include "guest/guest.h"

enum { BLOCKS = 512, BLOCK_BYTES = 2048, KEPT_EVERY = 8, PATIENCE_SECONDS = 30 };

static void *blocks[BLOCKS];
static sem_t stalled, resumed;

static void stall_once(int signal_number)
{
    static volatile sig_atomic_t has_stalled;
    if (has_stalled)
        return;
    has_stalled = true;
    sem_post(&stalled);
    sem_wait(&resumed);
}

static void *purge(void *unused)
{
    static struct filter filter;
    signal(SIGSYS, stall_once);
    filter_make(&filter, &(long){SYS_madvise}, 1, SECCOMP_RET_TRAP, SECCOMP_RET_ALLOW);
    filter_install(&filter, BEHIND_LIBC);
    midden_malloc_purge();
    /* libc purges the stack of a thread that ends, with its signals blocked. */
    sem_post(&stalled);
    for (;;)
        pause();
    return unused;
}

static void fill(midden_heap *heap, size_t step)
{
    for (size_t i = 0; i < BLOCKS; i += step) {
        blocks[i] = heap ? midden_heap_malloc(heap, BLOCK_BYTES) : malloc(BLOCK_BYTES);
        pattern_fill(blocks[i], BLOCK_BYTES, i);
    }
}

static void check_and_free(size_t step)
{
    for (size_t i = 0; i < BLOCKS; i += step) {
        require(pattern_holds(blocks[i], BLOCK_BYTES, i));
        free(blocks[i]);
    }
}

static void stall_a_purge(midden_heap *heap)
{
    alarm(PATIENCE_SECONDS);
    midden_malloc_set_helper_thread(false);
    midden_malloc_set_huge_pages(false);
    sem_init(&stalled, 0, 0);
    sem_init(&resumed, 0, 0);
    fill(heap, 1);
    for (size_t i = 0; i < BLOCKS; i++)
        if (i % KEPT_EVERY)
            free(blocks[i]);
    start_thread(purge, NULL);
    sem_wait(&stalled);
}

static void finish_the_purge(void)
{
    sem_post(&resumed);
    sem_wait(&stalled);
}

static void require_nothing_held(void *unused)
{
    struct midden_malloc_stats stats;
    midden_malloc_purge();
    midden_malloc_get_stats(&stats, sizeof stats);
    require_at_most(stats.in_use_bytes, BLOCKS * BLOCK_BYTES / 2);
}

static void the_owner_allocates_and_frees(void **state)
{
    stall_a_purge(NULL);
    check_and_free(KEPT_EVERY);
    fill(NULL, 1);
    finish_the_purge();
    check_and_free(1);
    require_nothing_held(NULL);
}

static void a_heap_is_cleared_and_filled_again(void **state)
{
    midden_heap *heap = midden_heap_create();
    stall_a_purge(heap);
    midden_heap_clear(heap);
    require(!midden_heap_live_bytes(heap));
    fill(heap, 1);
    finish_the_purge();
    check_and_free(1);
    midden_heap_destroy(heap);
    require_nothing_held(NULL);
}

static void a_child_gets_the_spans_back(void **state)
{
    stall_a_purge(NULL);
    check_and_free(KEPT_EVERY);
    require_success(run_in_child(require_nothing_held, NULL));
    finish_the_purge();
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_owner_allocates_and_frees),
        cmocka_unit_test(a_heap_is_cleared_and_filled_again),
        cmocka_unit_test(a_child_gets_the_spans_back),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
