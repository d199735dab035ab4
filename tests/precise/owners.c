/* Objects that own something outside the heap. */
#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "objects.h"

static midden_precise_heap *owning_heap;
static size_t alive, most_alive;

static void close_file(void *file)
{
    require(!close(*(int *)file));
}

static void finalize_file(midden_precise_heap *heap, void *file, void *data)
{
    close_file(file);
}

/* The files live long enough to be promoted, beside a heap that is not otherwise due. */
IN_BOTH_MODES(dropped_files_are_closed_before_descriptors_run_out)
{
    static int *recent[40];
    require(!setrlimit(RLIMIT_NOFILE, &(struct rlimit){256, 256}));
    require(!midden_precise_pin(heap, midden_precise_alloc_array(heap, bytes_type, 128 * MIB)));
    collect(heap);
    memset(recent, 0, sizeof recent);
    require(!midden_precise_add_roots(heap, recent, COUNT(recent)));
    const midden_type *types[] = {DEFINE_TYPE(.size = sizeof(int), .destroy = close_file),
                                  DEFINE_TYPE(.size = sizeof(int))};
    for (size_t i = 0; i < 4000; i++) {
        int *file = recent[i % COUNT(recent)] = midden_precise_alloc(heap, types[i / 2000]);
        require((*file = open("/dev/null", O_RDONLY)) >= 0);
        require(i < 2000 || !midden_precise_add_finalizer(heap, file, finalize_file, NULL));
        if (i % 20 == 0 && mode == MIDDEN_PRECISE_GENERATIONAL)
            require(!midden_precise_collect(heap, MIDDEN_PRECISE_MINOR));
    }
}

static void forget(void *object)
{
    alive--;
    midden_precise_note_outside_bytes(owning_heap, -*(ptrdiff_t *)object);
}

/* Each stays reachable until `window` more have been made. Returns the most that were undestroyed.
 */
static size_t churn(struct midden_precise_options options, size_t window, ptrdiff_t bytes)
{
    static void *recent[1000];
    const midden_type *type = DEFINE_TYPE(.size = sizeof(ptrdiff_t), .destroy = forget);
    midden_precise_heap *heap = owning_heap = new_heap(options);
    memset(recent, 0, sizeof recent);
    require(!midden_precise_add_roots(heap, recent, window));
    most_alive = 0;
    for (size_t i = 0; i < 20000; i++) {
        ptrdiff_t *object = recent[i % window] = midden_precise_alloc(heap, type);
        midden_precise_note_outside_bytes(heap, *object = bytes);
        most_alive = ++alive > most_alive ? alive : most_alive;
    }
    assert_int_equal(stats_of(heap).outside_bytes, alive * (size_t)bytes);
    midden_precise_destroy(heap);
    assert_int_equal(alive, 0);
    return most_alive;
}

static const struct midden_precise_options each_kind_of_heap[] = {
    {0}, {.mode = MIDDEN_PRECISE_COPYING}, {.pause_target_ns = 1000000}};

static void objects_with_destructors_are_counted(void **state)
{
    for (size_t i = 0; i < COUNT(each_kind_of_heap); i++) {
        require_at_most(churn(each_kind_of_heap[i], 1, 0), 600);
        require_at_most(churn(each_kind_of_heap[i], 1000, 0), 3000);
    }
}

static void outside_bytes_bring_collections_sooner(void **state)
{
    for (size_t i = 0; i < COUNT(each_kind_of_heap); i++) {
        require_at_most(churn(each_kind_of_heap[i], 1, MIB), 16);
        require_at_most(churn(each_kind_of_heap[i], 50, MIB), 150);
    }
}

static void *revived;

static void revive_some(void *object)
{
    struct pair *pair = object;
    require(counts_down(pair->rest, pair->number % 100 ? 0 : 2));
    if (pair->number == 300)
        revived = pair;
}

static void dead_young_ones_are_not_copied_and_may_still_be_kept(void **state)
{
    const midden_type *type =
        DEFINE_TYPE(.size = sizeof(struct pair), .references = pair_references,
                    .reference_count = 2, .destroy = revive_some);
    midden_precise_heap *heap = NEW_HEAP(0);
    require(!midden_precise_add_roots(heap, &revived, 1));
    for (size_t i = 0; i < 100000; i++) {
        struct pair *rest = countdown(heap, i % 100 ? 0 : 2);
        MIDDEN_HOLD(heap, rest);
        *(struct pair *)midden_precise_alloc(heap, type) = (struct pair){NULL, rest, i};
    }
    require_at_most(stats_of(heap).copied_bytes, stats_of(heap).allocated_bytes / 20);
    require_at_least(stats_of(heap).finalizers_run, 99000);
    assert_true(((struct pair *)revived)->number == 300 &&
                counts_down(((struct pair *)revived)->rest, 2));
}

static void count_call(midden_precise_heap *heap, void *object, void *count)
{
    ++*(size_t *)count;
}

static void never(void *object)
{
    require(false);
}

IN_BOTH_MODES(cancelled_finalizers_never_run_and_later_ones_do,
              .flags = MIDDEN_PRECISE_MANUAL_FINALIZERS)
{
    const midden_type *type = DEFINE_TYPE(.size = 8, .destroy = never);
    size_t cancelled = 0, later = 0;
    for (size_t age = 0; age < 4; age++) {
        void *object = midden_precise_alloc(heap, type);
        MIDDEN_HOLD(heap, object);
        require(!midden_precise_add_finalizer(heap, object, count_call, &cancelled));
        if (age & 1)
            collect(heap);
        midden_precise_cancel_finalizers(heap, object);
        require(!midden_precise_add_finalizer(heap, object, count_call, &later));
        if (age & 2)
            collect(heap);
    }
    collect(heap);
    assert_int_equal(midden_precise_run_finalizers(heap), 4);
    assert_true(later == 4 && !cancelled);
    midden_precise_cancel_finalizers(heap, midden_precise_alloc(heap, type));
}

static void cancel_partner(midden_precise_heap *heap, void *pair, void *count)
{
    ++*(size_t *)count;
    midden_precise_cancel_finalizers(heap, ((struct pair *)pair)->rest);
    collect(heap);
}

IN_BOTH_MODES(a_finalizer_may_cancel_one_that_is_due)
{
    size_t calls = 0;
    struct pair *pair = countdown(heap, 2);
    midden_precise_store(heap, pair->rest, &pair->rest->rest, pair);
    require(!midden_precise_add_finalizer(heap, pair, cancel_partner, &calls));
    require(!midden_precise_add_finalizer(heap, pair->rest, cancel_partner, &calls));
    collect(heap);
    assert_int_equal(calls, 1);
}

static void adding_and_cancelling_for_ever_takes_no_memory(void **state)
{
    midden_precise_heap *heap = NEW_HEAP(0);
    struct pair *pair = countdown(heap, 1);
    size_t before = resident_bytes();
    for (size_t i = 0; i < 500000; i++) {
        require(!midden_precise_add_finalizer(heap, pair, count_call, NULL));
        midden_precise_cancel_finalizers(heap, pair);
    }
    require_at_most(resident_bytes(), before + 2 * MIB);
    midden_precise_destroy(heap);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(dropped_files_are_closed_before_descriptors_run_out),
        cmocka_unit_test(objects_with_destructors_are_counted),
        cmocka_unit_test(outside_bytes_bring_collections_sooner),
        cmocka_unit_test(dead_young_ones_are_not_copied_and_may_still_be_kept),
        cmocka_unit_test(cancelled_finalizers_never_run_and_later_ones_do),
        cmocka_unit_test(a_finalizer_may_cancel_one_that_is_due),
        cmocka_unit_test(adding_and_cancelling_for_ever_takes_no_memory),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
