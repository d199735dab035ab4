/* Toggle refs, disclaim procedures and finalized objects. */
#include "libgc/contract.h"

#include <gc/gc_disclaim.h>

enum { LIVE = 0x11ff, DISPOSED = 0xd15 };

struct object {
    uintptr_t state; /* libgc takes a cell whose first word is aligned for a free one */
    void *referent;
};

static GC_ToggleRefStatus verdict;
static size_t questions, disposed;
static bool refusing;
static struct object *volatile kept[CROWD];

static GC_ToggleRefStatus decide(void *object)
{
    assert_ptr_equal(GC_base(object), object);
    questions++;
    return verdict;
}

static NOINLINE struct crowd *add_toggle_refs(void)
{
    struct crowd *crowd = crowd_new();
    GC_set_toggleref_func(decide);
    assert_ptr_equal(GC_get_toggleref_func(), decide);
    verdict = GC_TOGGLE_REF_STRONG;
    for (int i = 0; i < CROWD; i++)
        assert_int_equal(GC_toggleref_add(crowd_spawn(crowd), i % 2), GC_SUCCESS);
    return crowd;
}

static size_t questions_in_a_collection(void)
{
    questions = 0;
    collect();
    return questions;
}

static void a_toggle_ref_holds_only_while_strong(void **state)
{
    GC_INIT();
    struct crowd *crowd = add_toggle_refs();
    assert_int_equal(questions_in_a_collection(), CROWD);
    assert_all_live(crowd);
    verdict = GC_TOGGLE_REF_WEAK;
    assert_int_equal(questions_in_a_collection(), CROWD);
    assert_most_dead(crowd);
    size_t survivors = CROWD - crowd_dead(crowd);
    assert_int_equal(questions_in_a_collection(), survivors);
}

static void a_dropped_toggle_ref_is_forgotten(void **state)
{
    GC_INIT();
    struct crowd *crowd = add_toggle_refs();
    verdict = GC_TOGGLE_REF_DROP;
    collect();
    assert_most_dead(crowd);
    assert_int_equal(questions_in_a_collection(), 0);
}

static void dispose(void *address, void *counter)
{
    struct object *object = address;
    assert_int_equal(object->state, LIVE);
    assert_true(all_bytes_are(object->referent, 64, 5));
    object->state = DISPOSED;
    free(malloc(100)); /* the world must be running */
    ++*(size_t *)counter;
}

/* libgc also calls this for free cells. */
static int disclaim(void *address)
{
    if (((struct object *)address)->state != LIVE)
        return 0;
    if (!refusing)
        dispose(address, &disposed);
    return refusing;
}

static void set_up(struct object *object)
{
    object->referent = memset(GC_malloc_atomic(64), 5, 64);
    object->state = LIVE;
}

static NOINLINE void make_of_kind(int kind)
{
    for (int i = 0; i < CROWD; i++)
        set_up(kept[i] = GC_generic_malloc(sizeof(struct object), kind));
}

/* libgc disclaims as it sweeps, which it finishes by the next collection. */
static void collect_and_sweep(void)
{
    collect();
    churn(1 << 20);
    collect();
}

static void drop_kept(void)
{
    for (int i = 0; i < CROWD; i++)
        kept[i] = NULL;
}

static int new_disclaimed_kind(void)
{
    GC_INIT();
    int kind = (int)GC_new_kind(GC_new_free_list(), GC_DS_LENGTH, 1, 1);
    GC_register_disclaim_proc(kind, disclaim, 1);
    return kind;
}

static void a_disclaim_procedure_may_put_off_reclaiming(void **state)
{
    make_of_kind(new_disclaimed_kind());
    collect_and_sweep();
    assert_int_equal(disposed, 0);
    refusing = true;
    drop_kept();
    collect_and_sweep();
    refusing = false;
    collect_and_sweep();
    assert_in_range(disposed, MOST, CROWD);
}

static void freeing_does_not_disclaim(void **state)
{
    make_of_kind(new_disclaimed_kind());
    for (int i = 0; i < CROWD; i++)
        GC_free(kept[i]);
    drop_kept();
    collect_and_sweep();
    assert_int_equal(disposed, 0);
}

static NOINLINE void make_finalized(void)
{
    for (int i = 0; i < CROWD; i++) {
        struct GC_finalizer_closure *closure = GC_NEW(struct GC_finalizer_closure);
        *closure = (struct GC_finalizer_closure){dispose, &disposed};
        set_up(kept[i] = GC_finalized_malloc(sizeof(struct object), closure));
        assert_ptr_equal(GC_base(kept[i]), (void **)kept[i] - 1);
    }
}

static void finalized_objects_run_their_closure_once(void **state)
{
    GC_set_all_interior_pointers(0);
    GC_INIT();
    GC_init_finalized_malloc();
    make_finalized();
    collect_and_sweep();
    assert_int_equal(disposed, 0);
    drop_kept();
    collect_and_sweep();
    collect_and_sweep();
    assert_in_range(disposed, MOST, CROWD);
}

static void count(void *object, void *counter)
{
    (void)object;
    ++*(size_t *)counter;
}

static void finalized_objects_do_not_pile_up(void **state)
{
    static const struct GC_finalizer_closure closure = {count, &disposed};
    GC_INIT();
    GC_init_finalized_malloc();
    for (int i = 0; i < 200000; i++)
        assert_non_null(GC_finalized_malloc(1000, &closure));
    assert_true(disposed > 100000);
    assert_true(GC_get_heap_size() < 64 << 20);
}

static NOINLINE void drop_linked(struct crowd *crowd)
{
    static const struct GC_finalizer_closure closure = {count, &disposed};
    for (int i = 0; i < CROWD; i++)
        crowd_add(crowd, GC_finalized_malloc(8, &closure));
}

static void a_link_target_is_disposed_of_once(void **state)
{
    GC_INIT();
    GC_init_finalized_malloc();
    drop_linked(crowd_new());
    collect_and_sweep();
    collect_and_sweep();
    assert_in_range(disposed, MOST, CROWD);
}

static size_t seen_marked;

/* As a weak table's does, which may have handed the object out again since it was found dead. */
static int disclaim_unless_marked(void *address)
{
    struct object *object = address;
    if (object->state != LIVE)
        return 0;
    assert_true(GC_is_marked(object->referent));
    if (GC_is_marked(object)) {
        seen_marked++;
        return 1;
    }
    return disclaim(object);
}

static void a_dead_object_is_unmarked_while_it_is_disclaimed(void **state)
{
    int kind = new_disclaimed_kind();
    GC_register_disclaim_proc(kind, disclaim_unless_marked, 1);
    make_of_kind(kind);
    drop_kept();
    collect_and_sweep();
    assert_in_range(disposed, MOST, CROWD);
    assert_int_equal(seen_marked, 0);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_toggle_ref_holds_only_while_strong),
        cmocka_unit_test(a_dropped_toggle_ref_is_forgotten),
        cmocka_unit_test(a_disclaim_procedure_may_put_off_reclaiming),
        cmocka_unit_test(freeing_does_not_disclaim),
        cmocka_unit_test(finalized_objects_run_their_closure_once),
        cmocka_unit_test(finalized_objects_do_not_pile_up),
        cmocka_unit_test(a_link_target_is_disposed_of_once),
        cmocka_unit_test(a_dead_object_is_unmarked_while_it_is_disclaimed),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
