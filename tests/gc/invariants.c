/* The verifiers and the assertions can fail: each case breaks one rule, in a child. */
#include <midden/precise.h>

#include "gc/host.h"
#include "heap/map.h"
#include "support/support.h"
#include "world/stop.h"
#include "world/threads.h"

static void *volatile held;

static uint8_t *state_of_new_block(void)
{
    require(held = midden_gc_alloc(24));
    return mdn_cell_at((uintptr_t)held).state;
}

static void finalize(void *block, void *data)
{
}

static void unwatch_finalized_block(void)
{
    uint8_t *state = state_of_new_block();
    require(midden_gc_set_finalizer(held, finalize, NULL) == 0);
    *state &= ~MDN_GC_WATCHED;
}

static void unwatch_linked_block(void)
{
    static void *slots[2];
    uint8_t *state = state_of_new_block();
    for (size_t i = 0; i < MDN_COUNT(slots); i++)
        require(midden_host_link_add(MIDDEN_LINK_SHORT, &slots[i], held) == MIDDEN_LINK_DONE);
    *state &= ~MDN_GC_WATCHED;
}

static void leave_a_mark(void)
{
    *state_of_new_block() = MDN_CELL_MARKED;
}

static void free_a_ready_cell(void)
{
    state_of_new_block()[1] = MDN_CELL_FREE;
}

struct damage {
    void (*inflict)(void);
    const char *words;
};

static void damage_and_check(void *damage)
{
    require(midden_gc_check_heap() == 0);
    ((const struct damage *)damage)->inflict();
    require(midden_gc_check_heap() == -1);
}

static void the_verifier_names_each_kind_of_damage(void **state)
{
    struct damage damages[] = {
        {unwatch_finalized_block, "a finalizer's block is gone"},
        {unwatch_linked_block, "a block that is not watched"},
        {leave_a_mark, "no known state"},
        {free_a_ready_cell, "a thread's run"},
    };
    for (size_t i = 0; i < MDN_COUNT(damages); i++) {
        struct outcome outcome = run_in_child(damage_and_check, &damages[i]);
        require_success(outcome);
        assert_non_null(strstr(outcome.errors, damages[i].words));
    }
}

#if MDN_ASSERTS

static void walk_unlocked(void *unused)
{
    midden_host_each_block(0, NULL, NULL);
}

static void condemn_between_collections(void *unused)
{
    midden_host_lock();
    midden_host_condemn(0, NULL, NULL);
}

static void resume_a_running_world(void *unused)
{
    midden_host_lock();
    midden_host_resume_world();
}

static void lock_while_unstoppable(void *unused)
{
    mdn_unstoppable_begin(mdn_thread_attach());
    midden_host_lock();
}

static void drain_from_inside(struct mdn_marker *marker, void *block, size_t bytes, void *data)
{
    midden_host_mark_drain(marker);
}

static void drain_in_a_tracer(void *unused)
{
    int kind = midden_host_kind_new(&(struct midden_host_kind){.tracer = drain_from_inside});
    held = midden_host_alloc((size_t)kind, 16);
    midden_gc_collect();
}

static void miss_a_write_barrier(void *unused)
{
    static const size_t references[] = {0};
    struct midden_type_info info = {
        .size = sizeof(void *), .references = references, .reference_count = 1};
    const midden_type *type = midden_type_define(&info, sizeof info);
    midden_precise_heap *heap = midden_precise_create(NULL, 0);
    static void **old;
    require(midden_precise_add_roots(heap, (void *)&old, 1) == 0);
    old = midden_precise_alloc(heap, type);
    midden_precise_collect(heap, MIDDEN_PRECISE_FULL);
    *old = midden_precise_alloc(heap, type);
    midden_precise_collect(heap, MIDDEN_PRECISE_FULL);
}

static void broken_contracts_fail_an_assertion(void **state)
{
    require_abort(walk_unlocked, NULL, "mdn_world_is_locked_by_me");
    require_abort(condemn_between_collections, NULL, "MDN_GC_MARK_TERMINATION");
    require_abort(resume_a_running_world, NULL, "mdn_heap_is_held");
    require_abort(lock_while_unstoppable, NULL, "a lock of rank");
    require_abort(drain_in_a_tracer, NULL, "in_tracer");
    require_abort(miss_a_write_barrier, NULL, "mdn_precise_verify");
}

#endif

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_verifier_names_each_kind_of_damage),
#if MDN_ASSERTS
        cmocka_unit_test(broken_contracts_fail_an_assertion),
#endif
    };
    return RUN_ISOLATED(tests, argc, argv);
}
