/* What is put off: the sweep, and the gathering and hashing of finalizers and links. */
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "gc/collector.h"
#include "gc/host.h"
#include "support/support.h"

enum { BLOCKS = 200000, THREADS = 4 };

static void *blocks[BLOCKS];
static uintptr_t hidden[BLOCKS];

static uint64_t collections(void)
{
    struct midden_host_usage usage;
    midden_host_get_usage(&usage);
    return usage.totals.collections;
}

/* Every other block lives. */
static void make_blocks(void *unused)
{
    midden_gc_disable();
    for (size_t i = 0; i < BLOCKS; i++) {
        size_t *block = midden_gc_alloc(40);
        *block = i;
        blocks[i] = i % 2 ? NULL : block;
        hidden[i] = ~(uintptr_t)block;
    }
    midden_gc_enable();
}

static void leave_a_sweep_undone(void)
{
    call_and_scrub(make_blocks, NULL);
    for (uint64_t before = collections(); collections() == before;)
        opaque(midden_gc_alloc_pointer_free(1000));
    require(mdn_gc.is_sweeping && mdn_gc_is_unswept(mdn_cell_at((uintptr_t)blocks[0]).span));
}

static void dead_blocks_count_as_free_before_they_are_swept(void **state)
{
    leave_a_sweep_undone();
    size_t survivors = 0;
    for (size_t i = 0; i < BLOCKS; i++) {
        struct midden_host_block block;
        bool is_live = midden_host_find((void *)~hidden[i], &block) && block.live;
        require(is_live == (midden_gc_base((void *)~hidden[i]) != NULL));
        require(i % 2 || (is_live && block.marked));
        survivors += is_live;
    }
    require_at_most(survivors, BLOCKS / 2 + 100);
    require(mdn_gc.is_sweeping && midden_gc_check_heap() == 0);
}

static void a_block_freed_before_it_is_swept_is_reused_once(void **state)
{
    unsigned kind;
    leave_a_sweep_undone();
    require(midden_host_free(blocks[0], &kind) == 48);
    require(mdn_gc.is_sweeping && midden_host_free(blocks[0], &kind) == 0);
    require(midden_host_free((void *)~hidden[101], &kind) == 0);
    blocks[0] = NULL;
    midden_gc_disable();
    for (size_t i = 0; i < BLOCKS; i++)
        if (!blocks[i])
            *(size_t *)(blocks[i] = midden_gc_alloc(40)) = i;
    for (size_t i = 0; i < 2 * BLOCKS; i++)
        memset(midden_gc_alloc(40), 0xff, 40);
    for (size_t i = 0; i < BLOCKS; i++)
        require(*(size_t *)blocks[i] == i);
    require(!mdn_gc.is_sweeping && midden_gc_check_heap() == 0);
}

static void figures_are_exact_when_asked_for(void **state)
{
    leave_a_sweep_undone();
    struct midden_gc_stats stats;
    midden_gc_get_stats(&stats, sizeof stats);
    assert_in_range(stats.live_bytes, BLOCKS / 2 * 48, BLOCKS / 2 * 48 + 64 * KIB);
}

static size_t runs, replaced;
static pthread_barrier_t together;

static void count_run(void *block, void *data)
{
    runs++;
}

static void *register_all(void *unused)
{
    opaque(midden_gc_alloc(8));
    for (size_t i = 0; i < BLOCKS / 4; i++) {
        if (i % 500 == 0)
            pthread_barrier_wait(&together);
        struct midden_host_finalizer finalizer = {count_run, NULL, MIDDEN_ORDER_NONE, 0};
        require(midden_host_swap_finalizer(blocks[i], &finalizer));
        __atomic_add_fetch(&replaced, finalizer.function != NULL, __ATOMIC_RELAXED);
    }
    return NULL;
}

static void threads_that_race_to_register_leave_one_finalizer(void **state)
{
    pthread_t threads[THREADS];
    for (size_t i = 0; i < BLOCKS / 4; i++)
        blocks[i] = midden_gc_alloc(8);
    midden_gc_collect();
    pthread_barrier_init(&together, NULL, THREADS);
    for (size_t i = 0; i < THREADS; i++)
        require(pthread_create(&threads[i], NULL, register_all, NULL) == 0);
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    assert_int_equal(replaced, (THREADS - 1) * (BLOCKS / 4));
    require(midden_gc_check_heap() == 0);
    assert_int_equal(midden_host_queue_all_finalizers(), BLOCKS / 4);
    midden_host_run_finalizers();
    assert_int_equal(runs, BLOCKS / 4);
}

static bool is_watched(void *block)
{
    return *mdn_cell_at((uintptr_t)block).state & MDN_GC_WATCHED;
}

/* Neighbouring holders share words of the bitmap, and each spans more than one. */
static void a_holder_is_watched_exactly_while_it_has_links(void **state)
{
    enum { HOLDERS = 4, SLOTS = 77 };
    bool is_linked[HOLDERS][SLOTS] = {0};
    size_t counts[HOLDERS] = {0};
    unsigned random = 1;
    for (size_t i = 0; i <= HOLDERS; i++)
        blocks[i] = midden_gc_alloc_pointer_free(SLOTS * sizeof(void *));
    for (size_t step = 0; step < 20000; step++) {
        size_t holder = (size_t)rand_r(&random) % HOLDERS;
        size_t index = (size_t)rand_r(&random) % 5 * 19;
        void **slot = (void **)blocks[holder] + index;
        bool had = is_linked[holder][index], has = rand_r(&random) % 3 == 0;
        enum midden_host_link_result result =
            has ? midden_host_link_add(MIDDEN_LINK_SHORT, slot, blocks[HOLDERS])
                : midden_host_link_remove(MIDDEN_LINK_SHORT, slot);
        require(result == (has != had ? MIDDEN_LINK_DONE
                           : has      ? MIDDEN_LINK_DUPLICATE
                                      : MIDDEN_LINK_NOT_FOUND));
        is_linked[holder][index] = has;
        counts[holder] += (size_t)(has - had);
        require(is_watched(blocks[holder]) == (counts[holder] != 0));
    }
    require(midden_gc_check_heap() == 0);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(dead_blocks_count_as_free_before_they_are_swept),
        cmocka_unit_test(a_block_freed_before_it_is_swept_is_reused_once),
        cmocka_unit_test(figures_are_exact_when_asked_for),
        cmocka_unit_test(threads_that_race_to_register_leave_one_finalizer),
        cmocka_unit_test(a_holder_is_watched_exactly_while_it_has_links),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
