/* Finalizers that do not simply return: they jump out, end their thread, or move to another. */
#include <ucontext.h>

#include "gc/witness.h"

enum { DROPPED = 100, FIBER_BYTES = 256 << 10 };

static size_t finalized;
static jmp_buf escape;
static void (*finalizer)(void *block, void *data);

static void count(void *block, void *data)
{
    finalized++;
}

static void drop_finalizable(void *unused)
{
    for (int i = 0; i < DROPPED; i++)
        gc_set_finalizer(gc_alloc(32), finalizer, NULL);
}

static void drop_with(void (*function)(void *block, void *data))
{
    finalizer = function;
    call_and_scrub(drop_finalizable, NULL);
}

static void jump_out(void *block, void *data)
{
    finalized++;
    longjmp(escape, 1);
}

static void jump_out_once(void *block, void *data)
{
    if (!finalized++)
        longjmp(escape, 1);
}

static void collect_twice(void *unused)
{
    gc_collect();
    gc_collect();
}

static void finalizers_run_again_deeper_than_one_that_jumped_out(void **state)
{
    drop_with(jump_out_once);
    if (!setjmp(escape))
        gc_collect();
    assert_int_equal(finalized, 1);
    call_and_scrub(collect_twice, NULL);
    require_at_least(finalized, DROPPED - 2);

    /* And from then on, with no delay. */
    drop_with(count);
    gc_collect();
    require_at_least(finalized, 2 * DROPPED - 4);
}

static void every_finalizer_may_jump_out(void **state)
{
    static int collections;
    drop_with(jump_out);
    setjmp(escape);
    while (collections++ < DROPPED)
        gc_collect();
    require_at_least(finalized, DROPPED - 2);
}

static void collect_often(void *block, void *data)
{
    static size_t depth;
    require_at_most(++depth, 3);
    finalized++;
    for (int i = 0; i < 5; i++)
        gc_collect();
    depth--;
}

static void nesting_grows_with_the_logarithm_of_collections(void **state)
{
    drop_with(collect_often);
    gc_collect();
    require_at_least(finalized, DROPPED - 2);
}

static void end_thread_once(void *block, void *data)
{
    if (!finalized++)
        pthread_exit(NULL);
}

static void *collect_once(void *unused)
{
    gc_collect();
    return NULL;
}

static void a_finalizer_may_end_its_thread(void **state)
{
    drop_with(end_thread_once);
    run_threads(1, collect_once);
    assert_int_equal(finalized, 1);
    run_threads(1, collect_once);
    require_at_least(finalized, DROPPED - 2);
}

static struct {
    ucontext_t fiber, first_home, second_home;
    _Alignas(16) char stack[FIBER_BYTES];
    bool has_moved;
    size_t size;
    char *last_block;
} move;

static void move_once(void *block, void *data)
{
    if (!finalized++)
        swapcontext(&move.fiber, &move.first_home);
}

static void allocate_until_moved(void)
{
    while (!move.has_moved)
        move.last_block = gc_alloc(move.size);
}

static void *resume_fiber(void *unused)
{
    move.has_moved = true;
    swapcontext(&move.second_home, &move.fiber);
    /* A thread bumps through its own run of cells. */
    char *next = gc_alloc(move.size);
    require(next > move.last_block && next <= move.last_block + 2 * move.size);
    return NULL;
}

static void an_allocation_ends_on_the_thread_that_its_finalizer_moved_to(void **state)
{
    move.size = 40;
    drop_with(move_once);
    getcontext(&move.fiber);
    move.fiber.uc_stack = (stack_t){.ss_sp = move.stack, .ss_size = sizeof move.stack};
    move.fiber.uc_link = &move.second_home;
    makecontext(&move.fiber, allocate_until_moved, 0);
    swapcontext(&move.first_home, &move.fiber);
    run_threads(1, resume_fiber);
    require_at_least(finalized, DROPPED - 2);

    /* The first thread is not taken to be in a finalizer still. */
    drop_with(count);
    gc_collect();
    require_at_least(finalized, 2 * DROPPED - 4);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(finalizers_run_again_deeper_than_one_that_jumped_out),
        cmocka_unit_test(every_finalizer_may_jump_out),
        cmocka_unit_test(nesting_grows_with_the_logarithm_of_collections),
        cmocka_unit_test(a_finalizer_may_end_its_thread),
        cmocka_unit_test(an_allocation_ends_on_the_thread_that_its_finalizer_moved_to),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
