/* Cycles under a client of libgc: its mark procedures and its hook for roots. */
#include <gc/gc.h>
#include <gc/gc_mark.h>
#include <stdlib.h>

#include "gc/tracking.h"
#include "gc/witness.h"

enum { MOST_STEPS = 400, HEIGHT = 17 };

/* Memory from malloc, where no write is tracked. */
static void **hidden;
static size_t placed, hook_calls;
static void *volatile owner;
static volatile unsigned ticks;

static void hide_witness(size_t step)
{
    if (step < MOST_STEPS) {
        witness_place(&hidden[placed], placed);
        placed++;
    }
}

static void tick(void)
{
    ticks++;
}

static struct GC_ms_entry *mark_hidden(GC_word *block, struct GC_ms_entry *top,
                                       struct GC_ms_entry *limit, GC_word environment)
{
    unsigned before = ticks;
    for (size_t i = 0; i < MOST_STEPS; i++)
        top = GC_mark_and_push(hidden[i], top, limit, NULL);
    usleep(50);
    require(ticks == before);
    return top;
}

static void own_hidden(void)
{
    GC_INIT();
    hidden = calloc(MOST_STEPS, sizeof *hidden);
    GC_word descriptor = GC_MAKE_PROC(GC_new_proc(mark_hidden), 0);
    owner = GC_generic_malloc(16, (int)GC_new_kind(GC_new_free_list(), descriptor, 0, 1));
}

static void a_mark_procedure_runs_stopped_and_last(void **state)
{
    skip_without_tracking();
    own_hidden();
    repeater_start(tick);
    require_at_least(step_through_cycle(hide_witness), 6);
    repeaters_stop();
    require(witnesses_alive(0, placed) == placed);
}

static void push_hidden(void)
{
    hook_calls++;
    GC_push_all(hidden, hidden + MOST_STEPS);
}

static void hook_hidden(void)
{
    GC_INIT();
    hidden = calloc(MOST_STEPS, sizeof *hidden);
    GC_set_push_other_roots(push_hidden);
}

static void the_hook_for_roots_is_called_once(void **state)
{
    skip_without_tracking();
    hook_hidden();
    require_at_least(step_through_cycle(hide_witness), 6);
    require(hook_calls == collections_so_far() && witnesses_alive(0, placed) == placed);
}

static void plant_tree(void *unused)
{
    hidden[0] = tree_new(HEIGHT);
}

static void do_nothing(size_t step)
{
    (void)step;
}

/* The shortest step marks a few hundred nodes, so the steps show who marked the tree. */
static void require_tree_marked_in_steps(void)
{
    midden_gc_set_automatic(0);
    size_t without_tree = step_through_cycle(do_nothing);
    call_and_scrub(plant_tree, NULL);
    step_through_cycle(do_nothing);
    require_at_least(step_through_cycle(do_nothing), without_tree + 100);
    tree_check(hidden[0], HEIGHT);
}

static void what_a_procedure_holds_is_marked_early(void **state)
{
    skip_without_tracking();
    own_hidden();
    require_tree_marked_in_steps();
}

static void what_the_hook_held_is_marked_early_and_then_let_go(void **state)
{
    skip_without_tracking();
    hook_hidden();
    require_tree_marked_in_steps();
    witness_place(&hidden[1], 0);
    step_through_cycle(do_nothing);
    hidden[1] = NULL;
    step_through_cycle(do_nothing);
    step_through_cycle(do_nothing);
    require(witnesses_alive(0, 1) == 0);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_mark_procedure_runs_stopped_and_last),
        cmocka_unit_test(the_hook_for_roots_is_called_once),
        cmocka_unit_test(what_a_procedure_holds_is_marked_early),
        cmocka_unit_test(what_the_hook_held_is_marked_early_and_then_let_go),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
