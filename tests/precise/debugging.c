/* The debug setting, and the mistakes that are named without it. */
#include <signal.h>
#include <sys/wait.h>

#include "objects.h"

#define DEBUG_HEAP() NEW_HEAP(.flags = MIDDEN_PRECISE_DEBUG)

IN_BOTH_MODES(all_that_may_move_does_at_every_allocation, .flags = MIDDEN_PRECISE_DEBUG)
{
    struct pair *pinned = countdown(heap, 2);
    require(!midden_precise_pin(heap, pinned));
    void *large = midden_precise_alloc_array(heap, bytes_type, 100 * KIB);
    MIDDEN_HOLD(heap, large);
    for (size_t i = 0; i < 10; i++) {
        uintptr_t small_before = hide(pinned->rest), large_before = hide(large);
        make_garbage(heap, 32);
        assert_ptr_not_equal(pinned->rest, reveal(small_before));
        assert_ptr_equal(large, reveal(large_before));
        assert_true(counts_down(pinned, 2));
    }
}

static void read_unheld(void *options)
{
    signal(SIGSEGV, SIG_DFL);
    midden_precise_heap *heap = new_heap(*(struct midden_precise_options *)options);
    volatile struct pair *pair = countdown(heap, 1);
    make_garbage(heap, 32);
    exit((int)pair->number - 1);
}

static void require_fault(struct outcome outcome)
{
    require(WIFSIGNALED(outcome.status) && WTERMSIG(outcome.status) == SIGSEGV);
    require(has_message(outcome.errors, "forgotten root: the instruction at"));
}

static void a_forgotten_root_faults_at_once(void **state)
{
    for (unsigned mode = 0; mode <= MIDDEN_PRECISE_COPYING; mode++)
        require_fault(run_in_child(read_unheld, &(struct midden_precise_options){
                                                    .mode = mode, .flags = MIDDEN_PRECISE_DEBUG}));
}

static void read_dead_large_object(void *unused)
{
    signal(SIGSEGV, SIG_DFL);
    midden_precise_heap *heap = DEBUG_HEAP();
    volatile char *large = midden_precise_alloc_array(heap, bytes_type, 9 * KIB);
    make_garbage(heap, 32);
    exit(large[5000]);
}

static void so_does_a_large_object_that_no_root_held(void **state)
{
    require_fault(run_in_child(read_dead_large_object, NULL));
}

static void leave_quietly(int number)
{
    _exit(0);
}

static void fault_elsewhere(void *unused)
{
    signal(SIGSEGV, leave_quietly);
    DEBUG_HEAP();
    *(volatile char *)opaque((void *)64) = 0;
    exit(1);
}

static void other_faults_go_to_the_programs_handler(void **state)
{
    struct outcome outcome = run_in_child(fault_elsewhere, NULL);
    require_success(outcome);
    assert_string_equal(outcome.errors, "");
}

static void child_read_unheld(void **state)
{
    read_unheld(&(struct midden_precise_options){0});
}

static void the_environment_turns_it_on(void **state)
{
    require_success(run_again("child_read_unheld", "MIDDEN_PRECISE_DEBUG=0", NULL));
    require_fault(run_again("child_read_unheld", "MIDDEN_PRECISE_DEBUG=1", NULL));
}

static void miss_barrier(void *heap)
{
    struct pair *older = countdown(heap, 1);
    MIDDEN_HOLD(heap, older);
    struct pair *newer = countdown(heap, 1);
    older->rest = newer;
    make_garbage(heap, 32);
    require(counts_down(older->rest, 1));
}

static void move_between_fields(void *heap)
{
    struct pair *list = countdown(heap, 2);
    MIDDEN_HOLD(heap, list);
    make_garbage(heap, 32);
    list->first = list->rest;
    collect(heap);
}

static void a_missed_barrier_is_named(void **state)
{
    require_abort(miss_barrier, DEBUG_HEAP(), "missed write barrier: offset 8 of the pair at");
    require_abort(move_between_fields, DEBUG_HEAP(), "missed write barrier: offset 0 of the pair");
    miss_barrier(NEW_HEAP(.mode = MIDDEN_PRECISE_COPYING, .flags = MIDDEN_PRECISE_DEBUG));
}

static void name_the_value_as_object(void *heap)
{
    struct pair *list = countdown(heap, 2);
    midden_precise_store(heap, list->rest, &list->first, list->rest);
}

static void store_in_a_number(void *heap)
{
    struct pair *list = countdown(heap, 1);
    midden_precise_store(heap, list, &list->number, list);
}

static void name_a_field_as_object(void *heap)
{
    struct pair *list = countdown(heap, 1);
    midden_precise_store(heap, &list->rest, &list->rest, list);
}

static void hold_a_field(void *heap)
{
    cons(heap, 0, (struct pair *)&countdown(heap, 1)->rest);
}

static void a_wrong_object_or_field_is_named(void **state)
{
    require_abort(name_the_value_as_object, DEBUG_HEAP(), "wrong object: the field at");
    require_abort(store_in_a_number, DEBUG_HEAP(), "is not a reference field");
    require_abort(name_a_field_as_object, DEBUG_HEAP(), "is not the start of an object");
    require_abort(hold_a_field, DEBUG_HEAP(), "interior pointer: the root at");
}

static void misstore_boxed(void *mistake)
{
    static const uint64_t tag = UINT64_C(0xfffc) << 48;
    midden_precise_heap *heap = DEBUG_HEAP();
    const midden_type *type =
        DEFINE_TYPE(.name = "boxes", .element_size = 8, .element_references = at_start,
                    .element_reference_count = 1, .tag_mask = tag, .reference_tags = &tag,
                    .reference_tag_count = 1);
    uint64_t *boxes = midden_precise_alloc_array(heap, type, 2000);
    MIDDEN_HOLD(heap, boxes);
    uint64_t word = (uintptr_t)countdown(heap, 1) | (strcmp(mistake, "no tag") ? tag : 0);
    midden_precise_store(heap, boxes, &boxes[5], (void *)word);
    if (!strcmp(mistake, "wrong element"))
        midden_precise_touch_elements(heap, boxes, 6, 100);
    collect(heap);
}

static void so_is_a_barrier_that_cannot_see_the_store(void **state)
{
    require_abort(misstore_boxed, "plain barrier", "missed write barrier: element 5 of the boxes");
    require_abort(misstore_boxed, "no tag", "has no tag, so the boxes at");
    require_abort(misstore_boxed, "wrong element", "missed write barrier: element 5 of the boxes");
}

static void box_object(midden_precise_heap *heap, void *object, void *root)
{
    struct pair *box = cons(heap, 2, object);
    *(void **)root = box;
}

static void a_finalizer_may_fill_its_newest_object(void **state)
{
    midden_precise_heap *heap = DEBUG_HEAP();
    struct pair *box = NULL;
    MIDDEN_HOLD(heap, box);
    require(!midden_precise_add_finalizer(heap, countdown(heap, 1), box_object, &box));
    make_garbage(heap, 128);
    assert_true(counts_down(box, 2));
}

static void what_fits_the_limit_still_does(void **state)
{
    for (unsigned flags = 0; flags <= MIDDEN_PRECISE_DEBUG; flags++) {
        midden_precise_heap *heap = NEW_HEAP(.flags = flags, .limit_bytes = MIB);
        void **kept = midden_precise_alloc_array(heap, vector_type, 100);
        MIDDEN_HOLD(heap, kept);
        for (size_t i = 0; i < 100; i++) {
            void *bytes = midden_precise_alloc_array(heap, bytes_type, i % 8 ? 7000 : 9000);
            require(bytes);
            midden_precise_store(heap, kept, &kept[i], bytes);
        }
        assert_null(midden_precise_alloc_array(heap, bytes_type, MIB / 2));
    }
}

static void store_stale(void *heap)
{
    struct pair *stale = countdown(heap, 1), *pair = countdown(heap, 1);
    midden_precise_store(heap, pair, &pair->rest, stale);
}

static void initialize_with_stale(void *heap)
{
    struct pair *stale = countdown(heap, 1), *pair = countdown(heap, 1);
    pair->rest = stale;
    cons(heap, 0, pair);
}

static void hold_stale(void *heap)
{
    struct pair *stale = countdown(heap, 1);
    make_garbage(heap, 32);
    cons(heap, 0, stale);
}

static void a_stale_pointer_is_named_when_it_is_stored(void **state)
{
    require_abort(store_stale, DEBUG_HEAP(), "has moved; no root held it");
    require_abort(initialize_with_stale, DEBUG_HEAP(), "forgotten root: offset 8 of the pair");
    require_abort(hold_stale, DEBUG_HEAP(), "forgotten root: the root at");
}

static void protected_pages_come_back_usable(void **state)
{
    midden_precise_heap *heap = DEBUG_HEAP();
    require(!midden_precise_pin(heap, countdown(heap, 50)));
    make_garbage(heap, KIB);
    midden_precise_destroy(heap);
    assert_true(counts_down(countdown(NEW_HEAP(0), 200000), 200000));
}

static void unpin_twice(void *heap)
{
    midden_precise_unpin(heap, countdown(heap, 1));
}

static void pin_foreign(void *heap)
{
    midden_precise_pin(heap, countdown(NEW_HEAP(0), 1));
}

static void reuse_handle(void *heap)
{
    midden_handle handles[3];
    void *variable = NULL;
    for (size_t i = 0; i < 4; i++)
        midden_precise_hold(heap, &handles[i % 3], &variable);
    collect(heap);
}

static void allocate_as_root(void *heap, midden_visitor *visit, void *context)
{
    countdown(*(midden_precise_heap **)heap, 1);
}

static void allocate_in_callback(void *unused)
{
    midden_precise_heap *heap = NEW_HEAP(.trace_roots = allocate_as_root, .data = &heap);
    make_garbage(heap, 64);
    collect(heap);
}

static void misuse_is_named_in_any_heap(void **state)
{
    require_abort(unpin_twice, NEW_HEAP(0), "is not pinned");
    require_abort(pin_foreign, NEW_HEAP(0), "is not an object of this heap");
    require_abort(reuse_handle, NEW_HEAP(0), "was used again with its scope open");
    require_abort(allocate_in_callback, NULL, "called during a collection");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(all_that_may_move_does_at_every_allocation),
        cmocka_unit_test(a_forgotten_root_faults_at_once),
        cmocka_unit_test(so_does_a_large_object_that_no_root_held),
        cmocka_unit_test(other_faults_go_to_the_programs_handler),
        cmocka_unit_test(child_read_unheld),
        cmocka_unit_test(the_environment_turns_it_on),
        cmocka_unit_test(a_missed_barrier_is_named),
        cmocka_unit_test(a_wrong_object_or_field_is_named),
        cmocka_unit_test(so_is_a_barrier_that_cannot_see_the_store),
        cmocka_unit_test(a_finalizer_may_fill_its_newest_object),
        cmocka_unit_test(what_fits_the_limit_still_does),
        cmocka_unit_test(a_stale_pointer_is_named_when_it_is_stored),
        cmocka_unit_test(protected_pages_come_back_usable),
        cmocka_unit_test(misuse_is_named_in_any_heap),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
