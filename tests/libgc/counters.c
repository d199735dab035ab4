/* What the byte counters and the heap's size say after each kind of call. */
#include "libgc/contract.h"

#include <gc/gc_inline.h>
#include <semaphore.h>

/* libgc exports these without declaring them. */
void GC_incr_bytes_allocd(size_t bytes);
void GC_incr_bytes_freed(size_t bytes);
extern void **const GC_objfreelist_ptr, **const GC_aobjfreelist_ptr;

static size_t finalized;

static void count(void *object, void *unused)
{
    finalized++;
}

static void start_counting(void)
{
    skip_under_stress();
    GC_INIT();
    GC_disable();
}

static size_t counted_when_freed(void (*release)(void *), void *object)
{
    size_t before = GC_get_expl_freed_bytes_since_gc();
    release(object);
    return GC_get_expl_freed_bytes_since_gc() - before;
}

static void a_new_heap_has_a_size_and_has_been_collected(void **state)
{
    GC_INIT();
    assert_int_equal(GC_get_gc_no(), 1);
    assert_true(GC_get_heap_size() > 0);
    assert_true(GC_get_free_bytes() <= GC_get_heap_size());
}

static void a_client_may_add_to_the_counters(void **state)
{
    start_counting();
    size_t total = GC_get_total_bytes(), recent = GC_get_bytes_since_gc();
    size_t freed = GC_get_expl_freed_bytes_since_gc();
    GC_incr_bytes_allocd(1000);
    GC_incr_bytes_freed(300);
    assert_int_equal(GC_get_total_bytes(), total + 1000);
    assert_int_equal(GC_get_bytes_since_gc(), recent + 1000);
    assert_int_equal(GC_get_expl_freed_bytes_since_gc(), freed + 300);
    GC_enable();
    GC_gcollect();
    assert_int_equal(GC_get_total_bytes(), total + 1000);
    assert_int_equal(GC_get_bytes_since_gc(), 0);
    assert_int_equal(GC_get_expl_freed_bytes_since_gc(), 0);
}

static void counted_bytes_bring_a_collection_due(void **state)
{
    GC_INIT();
    GC_word before = GC_get_gc_no();
    GC_incr_bytes_allocd(256 * MIB);
    GC_collect_a_little();
    assert_int_equal(GC_get_gc_no(), before + 1);
}

static void counted_bytes_are_not_in_the_heap(void **state)
{
    start_counting();
    opaque(GC_malloc(100));
    size_t free_bytes = GC_get_free_bytes(), used_bytes = GC_get_memory_use();
    GC_incr_bytes_allocd(256 * MIB);
    assert_int_equal(GC_get_free_bytes(), free_bytes);
    assert_int_equal(GC_get_memory_use(), used_bytes);
    GC_enable();
    GC_gcollect();
    struct GC_prof_stats_s stats;
    GC_get_prof_stats(&stats, sizeof stats);
    assert_true(stats.bytes_reclaimed_since_gc < MIB);
}

static void the_shared_free_lists_can_be_read(void **state)
{
    GC_INIT();
    for (size_t granules = 1; granules <= 128; granules++) {
        assert_true(!GC_objfreelist_ptr[granules] || GC_base(GC_objfreelist_ptr[granules]));
        assert_true(!GC_aobjfreelist_ptr[granules] || GC_base(GC_aobjfreelist_ptr[granules]));
    }
}

static void every_free_is_counted(void **state)
{
    static void *slot;
    start_counting();
    for (size_t size = 32; size <= MIB; size *= 32) {
        void *plain = GC_malloc(size), *cancelled = GC_malloc(size), *linked = GC_malloc(size);
        size_t bytes = GC_size(plain);
        GC_register_finalizer(cancelled, count, NULL, NULL, NULL);
        GC_register_finalizer(cancelled, NULL, NULL, NULL, NULL);
        GC_general_register_disappearing_link(&slot, linked);
        assert_int_equal(counted_when_freed(GC_free, plain), bytes);
        assert_int_equal(counted_when_freed(GC_free, cancelled), bytes);
        assert_int_equal(counted_when_freed(GC_free, linked), bytes);
    }
    assert_true(counted_when_freed(GC_debug_free, GC_debug_malloc(100, "source.c", 1)) >= 100);
}

static void watch_and_unwatch(void **object)
{
    static void *slots[2];
    GC_register_finalizer_ignore_self(object, count, NULL, NULL, NULL);
    GC_general_register_disappearing_link(&slots[0], object);
    GC_move_disappearing_link(&slots[0], &slots[1]);
    GC_register_long_link(&slots[0], object);
    GC_register_disappearing_link(object);

    GC_register_finalizer_ignore_self(object, NULL, NULL, NULL, NULL);
    assert_int_equal(GC_unregister_disappearing_link(&slots[1]), 1);
    assert_int_equal(GC_unregister_long_link(&slots[0]), 1);
    assert_int_equal(GC_unregister_disappearing_link(object), 1);
}

static void an_object_that_is_no_longer_watched_is_reused_at_once(void **state)
{
    start_counting();
    for (int i = 0; i < 20000; i++) {
        void *object = GC_malloc(i % 10 ? 1000 : 100000);
        watch_and_unwatch(object);
        GC_free(object);
    }
    assert_true(GC_get_heap_size() < 4 * MIB);
}

/* libgc would let the link clear a word of whatever object came to lie there. */
static void one_that_is_still_watched_is_not(void **state)
{
    skip_on_stock();
    start_counting();
    void **holder = GC_malloc(64);
    GC_general_register_disappearing_link(&holder[1], GC_malloc(64));
    watch_and_unwatch(holder);
    GC_free(holder);
    for (int i = 0; i < CROWD; i++)
        assert_ptr_not_equal(GC_malloc(64), holder);
}

static sem_t has_allocated, may_end;

static void *allocate_and_wait(void *unused)
{
    for (int i = 0; i < 100; i++)
        opaque(GC_malloc(100));
    sem_post(&has_allocated);
    while (sem_wait(&may_end) != 0) {
    }
    return NULL;
}

static void other_threads_are_counted_at_once(void **state)
{
    start_counting();
    sem_init(&has_allocated, 0, 0);
    sem_init(&may_end, 0, 0);
    size_t before = GC_get_total_bytes();
    pthread_t thread;
    assert_int_equal(GC_pthread_create(&thread, NULL, allocate_and_wait, NULL), 0);
    while (sem_wait(&has_allocated) != 0) {
    }
    size_t total = GC_get_total_bytes();
    assert_true(total >= before + 100 * 100);
    sem_post(&may_end);
    assert_int_equal(GC_pthread_join(thread, NULL), 0);
    assert_true(GC_get_total_bytes() >= total);
    /* libgc frees its record of the thread. */
    if (on_midden())
        assert_true(GC_get_expl_freed_bytes_since_gc() < 100);
}

static void unmapping_takes_back_an_expansion(void **state)
{
    GC_INIT();
    assert_true(GC_expand_hp(256 * MIB));
    GC_gcollect_and_unmap();
    GC_gcollect_and_unmap();
    assert_true(GC_get_heap_size() < 32 * MIB);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_new_heap_has_a_size_and_has_been_collected),
        cmocka_unit_test(a_client_may_add_to_the_counters),
        cmocka_unit_test(counted_bytes_bring_a_collection_due),
        cmocka_unit_test(counted_bytes_are_not_in_the_heap),
        cmocka_unit_test(the_shared_free_lists_can_be_read),
        cmocka_unit_test(every_free_is_counted),
        cmocka_unit_test(an_object_that_is_no_longer_watched_is_reused_at_once),
        cmocka_unit_test(one_that_is_still_watched_is_not),
        cmocka_unit_test(other_threads_are_counted_at_once),
        cmocka_unit_test(unmapping_takes_back_an_expansion),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
