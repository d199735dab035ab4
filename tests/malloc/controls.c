/* midden/malloc.h. */
#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <midden/malloc.h>

#include "support/support.h"

enum { PATIENCE_MS = 10000, MOST_ROWS = 128 };

static pthread_barrier_t barrier;

/* With no other thread at work, so that the three reads agree. */
static struct midden_malloc_stats stats_that_add_up(void)
{
    struct midden_malloc_stats stats;
    midden_malloc_get_stats(&stats, sizeof stats);
    require(stats.resident_bytes == stats.live_bytes + stats.dirty_bytes + stats.metadata_bytes);
    require(stats.mapped_bytes == stats.resident_bytes + stats.returned_bytes);
    require_at_most(stats.live_bytes + stats.cached_bytes, stats.in_use_bytes);

    struct midden_malloc_class_stats classes[MOST_ROWS];
    struct midden_malloc_thread_stats threads[MOST_ROWS];
    uint64_t class_live = 0, thread_live = 0;
    for (size_t i = midden_malloc_get_class_stats(classes, MOST_ROWS, sizeof *classes); i--;)
        class_live += classes[i].live_bytes;
    for (size_t i = midden_malloc_get_thread_stats(threads, MOST_ROWS, sizeof *threads); i--;)
        thread_live += (uint64_t)threads[i].live_bytes;
    require(class_live == stats.live_bytes && thread_live == stats.live_bytes);
    return stats;
}

static int64_t live_bytes_of(int64_t thread_id)
{
    struct midden_malloc_thread_stats rows[MOST_ROWS];
    size_t i = midden_malloc_get_thread_stats(rows, MOST_ROWS, sizeof *rows);
    while (i && rows[i - 1].thread_id != thread_id)
        i--;
    require(i);
    return rows[i - 1].live_bytes;
}

static void live_bytes_follow_every_call(void **state)
{
    void *blocks[200] = {0};
    uint64_t random = test_seed(), live = stats_that_add_up().live_bytes;
    for (int step = 0; step < 3000; step++) {
        void **slot = &blocks[random_below(&random, COUNT(blocks))];
        size_t size = 1 + random_size(&random, 20);
        live -= malloc_usable_size(*slot);
        if (step % 3) {
            free(*slot);
            *slot = NULL;
        }
        *slot = realloc(*slot, size);
        live += malloc_usable_size(*slot);
        if (step % 50 == 0)
            assert_int_equal(stats_that_add_up().live_bytes, live);
    }
    assert_int_equal(live_bytes_of(0), 0);
}

static void *allocate_and_pause(void *unused)
{
    free(opaque(malloc(1)));
    pthread_barrier_wait(&barrier);
    pause();
    return NULL;
}

/* Medium cells then pass no cache. */
static void live_bytes_follow_every_call_among_many_threads(void **state)
{
    pthread_barrier_init(&barrier, NULL, 2);
    for (int i = 0; i < 16; i++) {
        start_thread(allocate_and_pause, NULL);
        pthread_barrier_wait(&barrier);
    }
    live_bytes_follow_every_call(state);
}

static void *blocks_of_one_thread[101];
static int64_t producer_id;

static void *produce(void *unused)
{
    producer_id = syscall(SYS_gettid);
    for (size_t i = 0; i < COUNT(blocks_of_one_thread); i++)
        blocks_of_one_thread[i] = malloc(i ? 48 : MIB);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return NULL;
}

static uint64_t live_bytes_of_class(uint64_t block_bytes)
{
    struct midden_malloc_class_stats rows[MOST_ROWS];
    size_t i = midden_malloc_get_class_stats(rows, MOST_ROWS, sizeof *rows);
    while (i && rows[i - 1].block_bytes != block_bytes)
        i--;
    require(i);
    return rows[i - 1].live_bytes;
}

static void blocks_count_for_their_class_and_thread(void **state)
{
    const int64_t bytes = MIB + 100 * 48;
    uint64_t before = live_bytes_of_class(48), large_before = live_bytes_of_class(0);
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_t producer = start_thread(produce, NULL);
    pthread_barrier_wait(&barrier);
    assert_int_equal(live_bytes_of_class(48) - before, 100 * 48);
    assert_int_equal(live_bytes_of_class(0) - large_before, MIB);
    assert_int_equal(live_bytes_of(producer_id), bytes);

    int64_t mine = live_bytes_of(getpid());
    for (size_t i = 0; i < COUNT(blocks_of_one_thread); i++)
        free(blocks_of_one_thread[i]);
    assert_int_equal(live_bytes_of(getpid()), mine - bytes);
    pthread_barrier_wait(&barrier);
    join_thread(producer);
    assert_int_equal(live_bytes_of(0), bytes);
    stats_that_add_up();
}

static void resident_bytes_follow_the_kernel(void **state)
{
    static void *blocks[300000];
    memset(blocks, 1, sizeof blocks);
    size_t others = resident_bytes();
    for (size_t i = 0; i < COUNT(blocks); i++)
        blocks[i] = memset(malloc(100), 1, 100);
    require_at_least(stats_that_add_up().resident_bytes, 32 * MIB);
    for (size_t i = 0; i < COUNT(blocks); i++)
        if (i % 500)
            free(blocks[i]);
    midden_malloc_purge();
    struct midden_malloc_stats stats = stats_that_add_up();
    size_t truth = resident_bytes() - others;
    assert_in_range(stats.resident_bytes, truth / 2, truth + 2 * MIB);
    require_at_least(stats.returned_bytes + stats.resident_bytes, 32 * MIB);
}

static void shorter_and_longer_structs_are_served(void **state)
{
    uint64_t words[32];
    free(opaque(malloc(1)));
    memset(words, 1, sizeof words);
    midden_malloc_get_stats((struct midden_malloc_stats *)words, sizeof *words);
    require(all_bytes_are(words + 1, sizeof words - sizeof *words, 1));
    midden_malloc_get_stats((struct midden_malloc_stats *)words, sizeof words);
    assert_int_equal(words[COUNT(words) - 1], 0);
    midden_malloc_get_class_stats((struct midden_malloc_class_stats *)words, 2, sizeof *words);
    require(words[0] == 16 && words[1] == 32);
    require_at_least(midden_malloc_get_thread_stats(NULL, 0, 0), 2);
}

static void require_text(size_t (*format)(char *, size_t), const char *live_format)
{
    char text[8192], cut[10] = "123456789", expected[100];
    snprintf(expected, sizeof expected, live_format, (size_t)stats_that_add_up().live_bytes);
    size_t length = format(text, sizeof text);
    require(length == strlen(text) && text[length - 1] == '\n' && strstr(text, expected));
    require(format(NULL, 0) == length && format(cut, 5) == length);
    require(strncmp(cut, text, 4) == 0 && memcmp(cut + 4,
                                                 "\0"
                                                 "6789",
                                                 6) == 0);
}

static void text_is_written_as_by_snprintf(void **state)
{
    opaque(malloc(MIB));
    require_text(midden_malloc_format_json, "{\"version\":1,\"live_bytes\":%zu,");
    require_text(midden_malloc_format_prometheus, "\nmidden_malloc_live_bytes %zu\n");
}

static void fill_and_free(size_t mib)
{
    void *blocks[64];
    for (size_t i = 0; i < mib; i++)
        blocks[i] = memset(malloc(MIB), 1, MIB);
    for (size_t i = 0; i < mib; i++)
        free(blocks[i]);
}

static void the_delay_and_the_helper_can_change(void **state)
{
    require(midden_malloc_set_purge_delay(UINT64_MAX) == -1 && errno == EINVAL);
    require(midden_malloc_set_purge_delay(3600000) == 0);
    fill_and_free(60);
    assert_int_equal(thread_count(), 2);
    midden_malloc_set_helper_thread(0);
    fill_and_free(60);
    assert_int_equal(thread_count(), 1);
    require_at_least(resident_bytes(), 48 * MIB);
    midden_malloc_set_helper_thread(1);
    assert_int_equal(thread_count(), 2);
    midden_malloc_set_purge_delay(30);
    require_at_most(wait_for_at_most(resident_bytes, 12 * MIB, PATIENCE_MS), 12 * MIB);
}

static void huge_pages_can_be_turned_off(void **state)
{
    midden_malloc_set_huge_pages(0);
    for (size_t i = 0; i < 16 * KIB; i++)
        memset(malloc(KIB), 1, KIB);
    assert_int_equal(proc_field("/proc/self/smaps_rollup", "AnonHugePages"), 0);
}

static void the_hard_limit_refuses_and_recovers(void **state)
{
    static const size_t sizes[] = {100, 40 * KIB, 300 * KIB};
    const size_t limit = 16 * MIB;
    size_t most_resident = resident_bytes() + limit + 6 * MIB;
    midden_malloc_set_hard_limit(limit);
    for (size_t i = 0; i < COUNT(sizes); i++) {
        void **chain = NULL, **block;
        size_t bytes = 0;
        for (; (block = malloc(sizes[i])); chain = block, bytes += sizes[i])
            *(void **)memset(block, 1, sizes[i]) = chain;
        require(errno == ENOMEM && !realloc(opaque(chain), 2 * MIB));
        assert_in_range(bytes, limit / 4 * 3, limit);
        for (; chain; chain = block) {
            block = *chain;
            free(chain);
        }
    }
    struct midden_malloc_stats stats = stats_that_add_up();
    require_at_most(stats.peak_in_use_bytes, limit);
    require_at_least(stats.failures, 2 * COUNT(sizes));
    require_at_most(peak_resident_bytes(), most_resident);
    midden_malloc_set_hard_limit(0);
    assert_non_null(malloc(2 * limit));
}

/* Chains blocks until one is refused, and returns their bytes. */
static size_t fill_to_the_limit(void ***chain, size_t size)
{
    size_t bytes = 0;
    for (void **block; (block = malloc(size)); *chain = block, bytes += size)
        *(void **)memset(block, 1, size) = *chain;
    return bytes;
}

static void the_hard_limit_counts_no_returned_page(void **state)
{
    const size_t limit = 16 * MIB;
    size_t most_resident = resident_bytes() + limit + 6 * MIB, index = 0;
    void **small = NULL, **others = NULL;
    midden_malloc_set_huge_pages(0);
    midden_malloc_set_hard_limit(limit);
    fill_to_the_limit(&small, 256);
    /* One block stays in each 64 KiB, and so in each span. */
    for (void **next; small; small = next) {
        next = *small;
        if (index++ % 256)
            free(small);
    }
    require_at_least(fill_to_the_limit(&others, 40 * KIB), limit / 4 * 3);
    require_at_most(fill_to_the_limit(&others, 256), limit / 8);
    require_at_most(stats_that_add_up().peak_in_use_bytes, limit);
    require_at_most(peak_resident_bytes(), most_resident);
}

static void note_call(size_t in_use_bytes, void *calls)
{
    require_at_least(in_use_bytes, 8 * MIB);
    free(opaque(malloc(MIB)));
    errno = EBADF;
    ++*(int *)calls;
}

static void the_soft_limit_calls_once_for_each_rise(void **state)
{
    static int calls;
    midden_malloc_set_soft_limit(8 * MIB, note_call, &calls);
    fill_and_free(6);
    assert_int_equal(calls, 0);
    errno = 0;
    fill_and_free(12);
    require(*(int *)opaque(&calls) == 1 && errno == 0);
    opaque(realloc(malloc(MIB), 12 * MIB));
    assert_int_equal(*(int *)opaque(&calls), 2);
}

static void mallopt_claims_only_what_it_heeds(void **state)
{
    require(!mallopt(M_ARENA_TEST, 2) && !mallopt(M_CHECK_ACTION, 0) && !mallopt(M_MXFAST, 0));
    require(!mallopt(M_MMAP_MAX, 100));
    require(mallopt(M_TOP_PAD, 8 * MIB));
    fill_and_free(8);
    require_at_least(mallinfo2().keepcost, 8 * MIB);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(live_bytes_follow_every_call),
        cmocka_unit_test(live_bytes_follow_every_call_among_many_threads),
        cmocka_unit_test(blocks_count_for_their_class_and_thread),
        cmocka_unit_test(resident_bytes_follow_the_kernel),
        cmocka_unit_test(shorter_and_longer_structs_are_served),
        cmocka_unit_test(text_is_written_as_by_snprintf),
        cmocka_unit_test(the_delay_and_the_helper_can_change),
        cmocka_unit_test(huge_pages_can_be_turned_off),
        cmocka_unit_test(the_hard_limit_refuses_and_recovers),
        cmocka_unit_test(the_hard_limit_counts_no_returned_page),
        cmocka_unit_test(the_soft_limit_calls_once_for_each_rise),
        cmocka_unit_test(mallopt_claims_only_what_it_heeds),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
