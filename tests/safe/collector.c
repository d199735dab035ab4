/* The safe malloc beside libmidden, which is a second copy of Midden that stops threads. */
#include <midden/gc.h>

#include "safe/safe_support.h"

enum { BLOCKS = 100, BLOCK_BYTES = 40, ROUNDS = 200 };

static uintptr_t hidden[BLOCKS];
static void **volatile collected;

static void hold_in_collected_block(void *unused)
{
    collected = midden_gc_alloc(BLOCKS * sizeof *collected);
    for (size_t i = 0; i < BLOCKS; i++)
        hidden[i] = hide(collected[i] = malloc(BLOCK_BYTES));
    for (size_t i = 0; i < BLOCKS; i++)
        free(collected[i]);
}

static void a_collected_block_holds_freed_ones(void **state)
{
    call_and_scrub(hold_in_collected_block, NULL);
    assert_int_equal(count_reused(hidden, BLOCKS, BLOCK_BYTES), 0);
    for (size_t i = 0; i < BLOCKS; i++)
        collected[i] = NULL;
    require_at_least(count_reused(hidden, BLOCKS, BLOCK_BYTES), BLOCKS / 2);
}

static void *collect_or_scan(void *index)
{
    for (uint64_t round = 0; round < ROUNDS; round++) {
        void *kept = midden_gc_alloc(BLOCK_BYTES), *freed = malloc(BLOCK_BYTES);
        pattern_fill(kept, BLOCK_BYTES, round);
        free(opaque(freed));
        if ((size_t)index % 2)
            midden_gc_collect();
        else
            malloc_trim(0);
        require(pattern_holds(kept, BLOCK_BYTES, round) && all_bytes_are(freed, BLOCK_BYTES, 0));
    }
    return NULL;
}

static void collect_and_scan_at_once(void *unused)
{
    run_threads(4, collect_or_scan);
}

static void collections_and_scans_take_turns(void **state)
{
    struct outcome outcome = run_in_child(collect_and_scan_at_once, NULL);
    require_success(outcome);
    assert_string_equal(outcome.errors, "");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_collected_block_holds_freed_ones),
        cmocka_unit_test(collections_and_scans_take_turns),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
