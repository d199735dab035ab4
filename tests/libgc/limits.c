/* Each way to allocate, at a heap limit. */
#include "libgc/contract.h"

#include <errno.h>
#include <gc/gc_disclaim.h>
#include <gc/gc_gcj.h>
#include <gc/gc_inline.h>
#include <gc/gc_typed.h>

#define HERE "source.c", 12
#define TOO_MUCH (64 * MIB)

static size_t calls;
static void *volatile spare, *volatile chain;

static void *offer_spare(size_t size)
{
    calls++;
    return spare;
}

static void limit_heap(size_t bytes)
{
    GC_INIT();
    GC_set_warn_proc(GC_ignore_warn_proc);
    GC_set_oom_fn(offer_spare);
    GC_set_max_heap_size(bytes);
}

#define assert_asks_once(allocation)                                                               \
    (calls = 0, assert_null(allocation), assert_int_equal(calls, 1))

static void *list_of(size_t size, int kind)
{
    void *list = &list;
    GC_generic_malloc_many(size, kind, &list);
    return list;
}

static void every_large_allocation_asks_the_oom_function_once(void **state)
{
    static const struct GC_finalizer_closure closure;
    static GC_word type[2], bitmap[] = {2};
    limit_heap(8 * MIB);
    GC_init_finalized_malloc();
    GC_init_gcj_malloc(GC_GCJ_RESERVED_MARK_PROC_INDEX, NULL);
    GC_descr layout = GC_make_descriptor(bitmap, 2);
    int kind = (int)GC_new_kind(GC_new_free_list(), GC_DS_LENGTH, 1, 1);

    assert_asks_once(GC_malloc_many(TOO_MUCH));
    assert_asks_once(list_of(TOO_MUCH, GC_I_PTRFREE));
    assert_asks_once(list_of(TOO_MUCH, kind));
    assert_asks_once(GC_malloc_ignore_off_page(TOO_MUCH));
    assert_asks_once(GC_malloc_atomic_uncollectable(TOO_MUCH));
    assert_asks_once(GC_generic_malloc(TOO_MUCH, kind));
    assert_asks_once(GC_memalign(1024, TOO_MUCH));
    assert_asks_once(GC_realloc(GC_malloc(8), TOO_MUCH));
    assert_asks_once(GC_finalized_malloc(TOO_MUCH, &closure));
    assert_asks_once(GC_gcj_malloc(TOO_MUCH, type));
    assert_asks_once(GC_malloc_explicitly_typed(TOO_MUCH, layout));
    assert_asks_once(GC_calloc_explicitly_typed(TOO_MUCH / 16, 16, layout));
    capture_begin(2);
    assert_asks_once(GC_debug_malloc(TOO_MUCH, HERE));
    assert_asks_once(GC_debug_realloc(GC_debug_malloc(8, HERE), TOO_MUCH, HERE));
    capture_end();
    void *aligned;
    assert_int_equal(GC_posix_memalign(&aligned, 64, TOO_MUCH), ENOMEM);
}

static void what_the_oom_function_offers_is_set_up_as_usual(void **state)
{
    static const struct GC_finalizer_closure closure;
    limit_heap(8 * MIB);
    GC_init_finalized_malloc();
    spare = memset(GC_malloc(4096), 1, 4096);
    assert_ptr_equal(GC_malloc_many(TOO_MUCH), spare);
    assert_null(GC_NEXT(spare));
    assert_ptr_equal(GC_finalized_malloc(TOO_MUCH, &closure), (void **)spare + 1);
}

/* Keeps all of it, and counts the objects. */
static size_t fill_heap(size_t size)
{
    size_t count = 0;
    for (void **object; (object = GC_malloc(size)); count++) {
        *object = chain;
        chain = object;
    }
    return count;
}

/* The inline macros call it themselves. */
static void a_list_of_small_objects_does_not_ask(void **state)
{
    static void *free_lists[GC_TINY_FREELISTS];
    skip_under_stress();
    limit_heap(2 * MIB);
    fill_heap(250);
    calls = 0;
    assert_null(list_of(256, GC_I_NORMAL));
    assert_null(GC_malloc_many(250));
    assert_int_equal(calls, 0);
    void *object;
    GC_MALLOC_WORDS(object, 256 / sizeof(void *), free_lists);
    assert_null(object);
    assert_int_equal(calls, 1);
}

static void a_small_limit_has_room_for_every_size(void **state)
{
    static void *volatile kept[2][128];
    limit_heap(MIB);
    for (size_t i = 0; i < COUNT(kept[0]); i++) {
        assert_non_null(kept[0][i] = GC_malloc(16 * i));
        assert_non_null(kept[1][i] = GC_malloc_atomic(16 * i));
    }
    assert_in_range(fill_heap(1000), 100, 2000);
}

static void a_limit_below_the_heap_only_stops_growth(void **state)
{
    GC_INIT();
    assert_true(GC_expand_hp(16 * MIB));
    limit_heap(MIB);
    assert_non_null(GC_malloc_atomic(8 * MIB));
    assert_asks_once(GC_malloc_atomic(TOO_MUCH));
}

static void a_failure_sets_errno(void **state)
{
    limit_heap(0);
    errno = 0;
    assert_null(GC_malloc(opaque_size(SIZE_MAX / 2)));
    assert_int_equal(*(volatile int *)&errno, ENOMEM);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_large_allocation_asks_the_oom_function_once),
        cmocka_unit_test(what_the_oom_function_offers_is_set_up_as_usual),
        cmocka_unit_test(a_list_of_small_objects_does_not_ask),
        cmocka_unit_test(a_small_limit_has_room_for_every_size),
        cmocka_unit_test(a_limit_below_the_heap_only_stops_growth),
        cmocka_unit_test(a_failure_sets_errno),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
