/* What the safe malloc promises of a freed block, however it came to be freed. */
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "safe/safe_support.h"

/* Many blocks, so that stale copies of a few pointers cannot make a test pass. */
enum { BLOCKS = 16 };

static const size_t sizes[] = {1, 16, 40, 112, 300, 4096, 30000, 65536, 300000, 9 * MIB, 33 * MIB};

/* The case that is being tried. */
static size_t size;
static uintptr_t hidden[BLOCKS];
static char *volatile held[BLOCKS];

static void *marked_block(void)
{
    char *block = malloc(size);
    require(block);
    block[0] = block[size / 2] = block[size - 1] = 'x';
    return block;
}

static void free_by_growing(void *block)
{
    void *moved = block;
    for (size_t more = 3 * size + 64; moved == block; more *= 2) {
        opaque(malloc(size));
        moved = realloc(opaque(block), more);
    }
    require(((char *)moved)[size - 1] == 'x');
}

static void free_by_shrinking(void *block)
{
    void *moved = realloc(opaque(block), size / 4 + 1);
    require(*(char *)moved == 'x');
    if (moved == block)
        free(block);
}

static void free_by_resizing_to_nothing(void *block)
{
    require(!realloc(block, opaque_size(0)));
}

static void *free_and_return(void *block)
{
    free(block);
    return NULL;
}

static void free_on_another_thread(void *block)
{
    join_thread(start_thread(free_and_return, block));
}

static void (*release)(void *) = free;

/* Leaves `held` pointing this far into each. */
static void make_and_release(void *offset)
{
    for (size_t i = 0; i < BLOCKS; i++) {
        hidden[i] = hide(marked_block());
        held[i] = (char *)((uintptr_t)reveal(hidden[i]) + (uintptr_t)offset);
    }
    for (size_t i = 0; i < BLOCKS; i++)
        release(reveal(hidden[i]));
}

static void forget_held(void)
{
    for (size_t i = 0; i < BLOCKS; i++)
        held[i] = NULL;
}

static void require_zero(void *unused)
{
    for (size_t i = 0; i < BLOCKS; i++) {
        const char *block = reveal(hidden[i]);
        require(!block[0] && !block[size / 2] && !block[size - 1]);
    }
}

#define require_none_reused() require_at_most(count_reused(hidden, BLOCKS, size), 0)
#define require_most_reused() require_at_least(count_reused(hidden, BLOCKS, size), BLOCKS / 2)

static void check_held_at(uintptr_t offset)
{
    call_and_scrub(make_and_release, (void *)offset);
    require_none_reused();
    call_and_scrub(require_zero, NULL);
    forget_held();
}

static void any_byte_holds_a_block_of_any_size(void **state)
{
    for (size_t i = 0; i < COUNT(sizes); i++) {
        size = sizes[i];
        const size_t offsets[] = {0, size / 2, size};
        for (size_t j = 0; j < COUNT(offsets); j++) {
            check_held_at(offsets[j]);
            require_most_reused();
        }
    }
}

static void a_tag_in_the_high_bits_hides_nothing(void **state)
{
    size = 40;
    check_held_at((uintptr_t)0xfff9 << 48);
    require_most_reused();
}

static void every_way_of_freeing_waits(void **state)
{
    void (*const releases[])(void *) = {free_by_growing, free_by_shrinking,
                                        free_by_resizing_to_nothing, free_on_another_thread};
    for (size_t i = 0; i < COUNT(sizes) - 1; i++) {
        for (size_t j = 0; j < COUNT(releases); j++) {
            size = sizes[i];
            release = releases[j];
            check_held_at(size - 1);
        }
    }
}

static void every_usable_byte_is_cleared(void **state)
{
    for (size = 0; size < 3 * MIB; size += 1 + size / 16) {
        char *before = malloc(size), *block = malloc(size), *after = malloc(size);
        size_t usable = malloc_usable_size(block);
        memset(before, 'b', usable);
        memset(block, 'x', usable);
        memset(after, 'a', usable);
        free(opaque(block));
        assert_true(all_bytes_are(block, usable, 0));
        assert_true(all_bytes_are(before, usable, 'b') && all_bytes_are(after, usable, 'a'));
        free(before);
        free(after);
    }
}

static void make_and_destroy_heap(void *unused)
{
    struct midden_heap *heap = midden_heap_create();
    for (size_t i = 0; i < BLOCKS; i++) {
        held[i] = memset(midden_heap_malloc(heap, size), 'x', size);
        hidden[i] = hide(held[i]);
    }
    midden_heap_destroy(heap);
}

static void the_blocks_of_a_destroyed_heap_wait(void **state)
{
    for (size_t i = 0; (size = sizes[i]) < MIB; i++) {
        call_and_scrub(make_and_destroy_heap, NULL);
        require_none_reused();
        call_and_scrub(require_zero, NULL);
        forget_held();
        require_most_reused();
    }
}

/* As a program does that goes on using a freed list: each points to the next. */
static void chain_after_freeing(void *unused)
{
    for (size_t i = 1; i < BLOCKS; i++) {
        ((void **)reveal(hidden[i - 1]))[size / sizeof(void *) - 1] = held[i];
        held[i] = NULL;
    }
}

static void child_writes_into_held_blocks(void **state)
{
    for (size_t i = 1; (size = sizes[i]) < MIB; i++) {
        call_and_scrub(make_and_release, 0);
        call_and_scrub(chain_after_freeing, NULL);
        require_none_reused();
    }
}

/* With only one scan for each size, since that may zero the links again. */
static void a_pointer_written_into_a_held_block_counts(void **state)
{
    require_success(run_again("child_writes_into_held_blocks", "MIDDEN_SAFE_QUARANTINE=1G", NULL));
}

static sem_t is_ready;
static volatile bool must_end;

static void *spin_with_pointer(void *index)
{
    void *block = opaque(reveal(hidden[(size_t)index]));
    sem_post(&is_ready);
    while (!must_end) {
        __asm__ volatile("" : "+r"(block));
        sched_yield();
    }
    return NULL;
}

static void other_threads_registers_count(void **state)
{
    pthread_t threads[BLOCKS];
    size = 40;
    sem_init(&is_ready, 0, 0);
    call_and_scrub(make_and_release, 0);
    for (size_t i = 0; i < BLOCKS; i++) {
        threads[i] = start_thread(spin_with_pointer, (void *)i);
        sem_wait(&is_ready);
    }
    forget_held();
    require_none_reused();
    must_end = true;
    for (size_t i = 0; i < BLOCKS; i++)
        join_thread(threads[i]);
}

/* Threads free blocks, and pass their dangling pointers to each other through a few slots. Every
   live block is filled, so one that lay over a dangling pointer's would show. */
static void *pass_dangling_pointers(void *index)
{
    static char *slots[256];
    uint64_t seed = test_seed() + (size_t)index;
    for (int step = 0; step < 40000; step++) {
        size_t bytes = 8 + random_size(&seed, step % 64 ? 9 : 17);
        char *block = memset(malloc(bytes), 'x', bytes);
        if (step % 8 == 0) {
            char *moved = realloc(opaque(block), 2 * bytes);
            block = memset(moved, 'x', 2 * bytes);
        }
        free(opaque(block));
        char *stale = __atomic_exchange_n(&slots[random_below(&seed, COUNT(slots))],
                                          block + random_below(&seed, bytes), __ATOMIC_ACQ_REL);
        char *live = memset(malloc(bytes), 'x', bytes);
        require(!stale || *stale == 0);
        if (step % 16)
            free(live);
    }
    return NULL;
}

static void child_passes_dangling_pointers(void **state)
{
    run_threads(4, pass_dangling_pointers);
}

static void pointers_on_the_move_count(void **state)
{
    require_success(
        run_again("child_passes_dangling_pointers", "MIDDEN_SAFE_QUARANTINE=256K", NULL));
}

static void churn(size_t total_bytes)
{
    for (size_t done = 0; done < total_bytes; done += size)
        free(memset(malloc(size), 'x', size));
}

static void free_twice_around_churn(void *unused)
{
    void *block = malloc(size);
    free(opaque(block));
    churn(8 * MIB);
    scan_cleanly();
    for (size_t done = 0; done < 4 * MIB; done += size)
        opaque(malloc(size));
    free(block);
}

static void a_late_double_free_is_refused(void **state)
{
    for (size_t i = 2; i < COUNT(sizes); i += 2) {
        size = sizes[i];
        require_abort(free_twice_around_churn, NULL, "double free");
    }
}

static void *free_together(void *block)
{
    static int arrived;
    free(malloc(size));
    __atomic_add_fetch(&arrived, 1, __ATOMIC_RELAXED);
    while (__atomic_load_n(&arrived, __ATOMIC_RELAXED) < 2)
        continue;
    free(block);
    return NULL;
}

static void race_to_free(void *unused)
{
    void *block = malloc(size);
    pthread_t other = start_thread(free_together, block);
    free_together(block);
    join_thread(other);
}

static void one_of_two_racing_frees_is_refused(void **state)
{
    for (size_t i = 0; i < 20; i++) {
        size = i % 2 ? 40 : 300000;
        require_abort(race_to_free, NULL, "double free");
    }
}

static void freed_memory_is_reused_unasked(void **state)
{
    for (size_t i = 2; (size = sizes[i]) < MIB; i++)
        churn(128 * MIB);
    require_at_most(peak_resident_bytes(), 100 * MIB);
}

static void a_held_block_gives_back_its_pages(void **state)
{
    size = 2 * MIB;
    for (size_t i = 0; i < BLOCKS; i++)
        held[i] = memset(malloc(size), 'x', size);
    for (size_t i = 0; i < BLOCKS; i++)
        free(held[i]);
    scan_cleanly();
    require_at_most(resident_bytes(), BLOCKS * size / 2);
}

static void child_frees_and_idles(void **state)
{
    static void *blocks[32 * KIB];
    for (size_t i = 0; i < COUNT(blocks); i++)
        blocks[i] = memset(malloc(1000), 'x', 1000);
    for (size_t i = 0; i < COUNT(blocks); i++)
        if (i % 50)
            free(blocks[i]);
    require_at_most(wait_for_at_most(resident_bytes, 16 * MIB, 20000), 16 * MIB);
    for (size_t i = 0; i < COUNT(blocks); i++)
        require(all_bytes_are(blocks[i], 1000, i % 50 ? 0 : 'x'));
}

static void an_idle_program_gets_its_memory_back(void **state)
{
    require_success(run_again("child_frees_and_idles", "MIDDEN_PURGE_DELAY_MS=50", NULL));
}

static void the_statistics_count_what_waits(void **state)
{
    size = 3000;
    scan_cleanly();
    struct midden_malloc_stats before = stats();
    call_and_scrub(make_and_release, 0);
    scan_cleanly();
    require_at_least(stats().quarantined_bytes, BLOCKS * size);
    assert_int_equal(stats().live_bytes, before.live_bytes);
    forget_held();
    scan_cleanly();
    require_at_most(stats().quarantined_bytes, before.quarantined_bytes + BLOCKS * size / 2);
    assert_int_equal(stats().live_bytes, before.live_bytes);
}

static void *rows[64 * KIB];

/* Leaves the only pointer to each of the usual blocks in a hole that `held` points to. */
static void free_one_in_sixteen(void *unused)
{
    for (size_t i = 0; i < COUNT(rows); i++)
        rows[i] = malloc(40);
    scan_cleanly();
    for (size_t i = 0; i < COUNT(rows); i += 16)
        free(rows[i]);
    size = 3000;
    make_and_release(0);
    for (size_t i = 0; i < BLOCKS; i++) {
        void **hole = rows[COUNT(rows) / BLOCKS * i];
        *hole = held[i];
        held[i] = (char *)hole;
    }
    for (size_t i = 0; i < COUNT(rows); i += 16)
        rows[i] = NULL;
}

static void child_leaves_holes(void **state)
{
    call_and_scrub(free_one_in_sixteen, NULL);
    for (size_t done = 0; done < 8 * MIB; done += size) {
        uintptr_t fresh = hide(malloc(size));
        for (size_t i = 0; i < BLOCKS; i++)
            require(!overlap(fresh, hidden[i], size));
        free(reveal(fresh));
    }
    size_t holes_bytes = COUNT(rows) / 16 * 48;
    require_at_least(stats().quarantined_bytes, holes_bytes);
    scan_cleanly();
    require_at_most(stats().quarantined_bytes, holes_bytes / 2);
}

static void holes_in_full_spans_wait_and_are_read(void **state)
{
    require_success(run_again("child_leaves_holes", "MIDDEN_SAFE_QUARANTINE=64K", NULL));
}

static void child_churns_under_a_limit(void **state)
{
    midden_malloc_set_hard_limit(8 * MIB);
    for (size_t i = 2; (size = sizes[i]) < MIB; i += 2)
        churn(32 * MIB);
}

static void a_limit_brings_a_scan_before_a_failure(void **state)
{
    require_success(run_again("child_churns_under_a_limit", "MIDDEN_SAFE_QUARANTINE=1G", NULL));
}

static void child_churns_beside_much_that_lives(void **state)
{
    size = 3000;
    for (size_t done = 0; done < 64 * MIB; done += size)
        memset(malloc(size), 'x', size);
    scan_cleanly();
    size_t before = stats().in_use_bytes;
    churn(32 * MIB);
    require_at_most(stats().peak_in_use_bytes, before + 4 * MIB);
}

static void scans_come_sooner_near_a_cgroups_limit(void **state)
{
    require_success(
        run_again("child_churns_beside_much_that_lives", "MIDDEN_SYSTEM_ROOT=" NEARLY_FULL, NULL));
}

/* libc does not let its callers block the signal that stops threads. */
static void *refuse_to_stop(void *unused)
{
    uint64_t all = UINT64_MAX, before;
    syscall(SYS_rt_sigprocmask, SIG_BLOCK, &all, &before, sizeof all);
    sem_post(&is_ready);
    while (!must_end)
        sleep_ms(1);
    syscall(SYS_rt_sigprocmask, SIG_SETMASK, &before, NULL, sizeof all);
    return NULL;
}

static void scan_beside_a_stubborn_thread(void *unused)
{
    sem_init(&is_ready, 0, 0);
    pthread_t thread = start_thread(refuse_to_stop, NULL);
    sem_wait(&is_ready);
    call_and_scrub(make_and_release, 0);
    forget_held();
    for (int i = 0; i < 5; i++)
        require_none_reused();
    must_end = true;
    join_thread(thread);
    require_most_reused();
}

static void blocks_wait_while_a_thread_will_not_stop(void **state)
{
    size = 40;
    struct outcome outcome = run_in_child(scan_beside_a_stubborn_thread, NULL);
    require_success(outcome);
    require(has_message(outcome.errors, "freed blocks are not reused"));
}

static void scan_with_no_memory(void *unused)
{
    struct rlimit limit;
    call_and_scrub(make_and_release, 0);
    forget_held();
    size_t waiting = stats().quarantined_bytes;
    require(getrlimit(RLIMIT_AS, &limit) == 0);
    require(setrlimit(RLIMIT_AS, &(struct rlimit){0, limit.rlim_max}) == 0);
    scan_cleanly();
    require(setrlimit(RLIMIT_AS, &limit) == 0);
    require_at_least(stats().quarantined_bytes, waiting);
    require_most_reused();
}

static void blocks_wait_while_there_is_no_memory_to_scan(void **state)
{
    size = 40;
    struct outcome outcome = run_in_child(scan_with_no_memory, NULL);
    require_success(outcome);
    require(has_message(outcome.errors, "freed blocks are not reused"));
}

static void check_in_child(void *unused)
{
    require_none_reused();
    forget_held();
    require_most_reused();
}

static void *scan_until_the_end(void *unused)
{
    while (!must_end) {
        free(opaque(malloc(3000)));
        malloc_trim(0);
        sched_yield();
    }
    return NULL;
}

static void a_child_of_fork_goes_on_scanning(void **state)
{
    size = 40;
    call_and_scrub(make_and_release, 0);
    pthread_t thread = start_thread(scan_until_the_end, NULL);
    for (int i = 0; i < 10; i++)
        require_success(run_in_child(check_in_child, NULL));
    must_end = true;
    join_thread(thread);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_byte_holds_a_block_of_any_size),
        cmocka_unit_test(a_tag_in_the_high_bits_hides_nothing),
        cmocka_unit_test(every_way_of_freeing_waits),
        cmocka_unit_test(every_usable_byte_is_cleared),
        cmocka_unit_test(the_blocks_of_a_destroyed_heap_wait),
        cmocka_unit_test(child_writes_into_held_blocks),
        cmocka_unit_test(a_pointer_written_into_a_held_block_counts),
        cmocka_unit_test(other_threads_registers_count),
        cmocka_unit_test(child_passes_dangling_pointers),
        cmocka_unit_test(pointers_on_the_move_count),
        cmocka_unit_test(a_late_double_free_is_refused),
        cmocka_unit_test(one_of_two_racing_frees_is_refused),
        cmocka_unit_test(freed_memory_is_reused_unasked),
        cmocka_unit_test(a_held_block_gives_back_its_pages),
        cmocka_unit_test(child_frees_and_idles),
        cmocka_unit_test(an_idle_program_gets_its_memory_back),
        cmocka_unit_test(the_statistics_count_what_waits),
        cmocka_unit_test(child_leaves_holes),
        cmocka_unit_test(holes_in_full_spans_wait_and_are_read),
        cmocka_unit_test(child_churns_under_a_limit),
        cmocka_unit_test(a_limit_brings_a_scan_before_a_failure),
        cmocka_unit_test(child_churns_beside_much_that_lives),
        cmocka_unit_test(scans_come_sooner_near_a_cgroups_limit),
        cmocka_unit_test(blocks_wait_while_a_thread_will_not_stop),
        cmocka_unit_test(blocks_wait_while_there_is_no_memory_to_scan),
        cmocka_unit_test(a_child_of_fork_goes_on_scanning),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
