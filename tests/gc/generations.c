/* Generational collections, with MIDDEN_GC_GENERATIONAL=1. */
#include <stdlib.h>
#include <string.h>

#include "gc/tracking.h"
#include "gc/witness.h"

/* No marks are kept after a collection of under half a millisecond, so the tree must take longer on
   any machine. */
enum { HEIGHT = 20, SLOTS = 8, OLD = SLOTS };

static struct tree *volatile ballast;
static void **volatile holder;

static void await_collection(void)
{
    for (uint64_t before = collections_so_far(); collections_so_far() == before;)
        for (int i = 0; i < 100; i++)
            opaque(gc_alloc_pointer_free(1000));
}

/* A block that has come through a collection, and is then lost. */
static void lose_old_block(void)
{
    witness_place(&holder[OLD], OLD);
    gc_collect();
    holder[OLD] = NULL;
    scrub_stack();
}

static void set_up(void)
{
    skip_without_tracking();
    midden_gc_disable();
    ballast = tree_new(HEIGHT);
    holder = gc_alloc((SLOTS + 1) * sizeof *holder);
    midden_gc_enable();
}

static void old_blocks_hold_young_ones_and_are_not_traced(void **state)
{
    set_up();
    lose_old_block();
    for (size_t i = 0; i < SLOTS; i++) {
        witness_place(&holder[i], i);
        await_collection();
        require(witnesses_alive(0, i + 1) == i + 1);
        require(i || witnesses_alive(OLD, 1) == 1);
    }
    tree_check(ballast, HEIGHT);
    require(midden_gc_check_heap() == 0);
}

static void young_garbage_goes_at_once_and_old_on_request(void **state)
{
    set_up();
    lose_old_block();
    /* Of another size, since the cells that a thread had ready at the collection are old. */
    witness_place_at(&holder[0], 0, 4 * WITNESS_BYTES, 0);
    holder[0] = NULL;
    await_collection();
    require(witnesses_alive(0, 1) == 0);
    require(witnesses_alive(OLD, 1) == 1);
    gc_collect();
    require(witnesses_alive(OLD, 1) == 0);
}

/* Each interval writes to every page, so a minor collection scans all that a full one would. */
static void child_writes_everywhere(void **state)
{
    enum { WORDS = 2 * 1024 * 1024, WORDS_PER_PAGE = 512 };
    holder = memset(gc_alloc(WORDS * sizeof *holder), 1, WORDS * sizeof *holder);
    gc_collect();
    for (int collection = 0; collection < 3; collection++) {
        for (size_t i = 0; i < WORDS; i += WORDS_PER_PAGE)
            holder[i] = NULL;
        await_collection();
    }
    exit(0);
}

static void tracking_stops_where_it_does_not_pay(void **state)
{
    skip_without_tracking();
    struct outcome outcome = run_again("child_writes_everywhere", "MIDDEN_STATS=1", NULL);
    require_success(outcome);
    require(has_message(outcome.errors, "times that generational collection did not pay"));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(old_blocks_hold_young_ones_and_are_not_traced),
        cmocka_unit_test(young_garbage_goes_at_once_and_old_on_request),
        cmocka_unit_test(tracking_stops_where_it_does_not_pay),
        cmocka_unit_test(child_writes_everywhere),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
