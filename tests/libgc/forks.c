/* fork beside a thread that holds both the allocation lock and another, in either order. The other
   thread pauses with its first lock until the fork has begun, and a deadlock ends in SIGALRM. */
#include "libgc/contract.h"

#include <gc/gc_disclaim.h>
#include <semaphore.h>
#include <stdio.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static sem_t holds_first_lock;
static void (*take_second_lock)(void);

static void lock(void)
{
    pthread_mutex_lock(&mutex);
}

static void unlock(void)
{
    pthread_mutex_unlock(&mutex);
}

static void use_mutex(void)
{
    lock();
    unlock();
}

static void use_stdio_and_malloc(void)
{
    require(fclose(fopen("/dev/null", "r")) == 0);
    free(opaque(malloc(MIB)));
}

static void use_collector(void)
{
    for (int i = 0; i < 32; i++)
        require(GC_malloc_atomic(MIB / 2));
}

static void pause_between_locks(void)
{
    static bool has_paused;
    if (has_paused)
        return;
    has_paused = true;
    sem_post(&holds_first_lock);
    sleep_ms(100);
    take_second_lock();
}

static void fork_beside(void *(*function)(void *), void (*second_lock)(void), bool by_hand)
{
    alarm(60);
    GC_INIT();
    take_second_lock = second_lock;
    sem_init(&holds_first_lock, 0, 0);
    pthread_t thread;
    assert_int_equal(GC_pthread_create(&thread, NULL, function, NULL), 0);
    while (sem_wait(&holds_first_lock) != 0) {
    }
    if (by_hand)
        GC_atfork_prepare();
    pid_t child = fork();
    if (by_hand)
        (child ? GC_atfork_parent : GC_atfork_child)();
    GC_word before = GC_get_gc_no();
    if (child == 0) {
        alarm(60);
        GC_set_start_callback(NULL);
        GC_gcollect();
        _exit(GC_get_gc_no() == before);
    }
    require_clean_exit(child);
    assert_int_equal(GC_pthread_join(thread, NULL), 0);
    GC_gcollect();
    assert_true(GC_get_gc_no() > before);
}

static void pause_in_closure(void *object, void *unused)
{
    pause_between_locks();
}

static void *run_closures(void *unused)
{
    static const struct GC_finalizer_closure closure = {pause_in_closure, NULL};
    GC_init_finalized_malloc();
    for (int i = 0; i < 10 * CROWD; i++)
        require(GC_finalized_malloc(64, &closure));
    collect();
    collect();
    return NULL;
}

static void *run_start_callback(void *unused)
{
    GC_set_start_callback(pause_between_locks);
    GC_gcollect();
    return NULL;
}

static void a_closure_may_use_stdio(void **state)
{
    fork_beside(run_closures, use_stdio_and_malloc, false);
}

static void a_callback_may_take_a_lock_with_older_fork_handlers(void **state)
{
    pthread_atfork(lock, unlock, unlock);
    fork_beside(run_start_callback, use_mutex, false);
}

static void *allocate_under_mutex(void *unused)
{
    lock();
    pause_between_locks();
    unlock();
    return NULL;
}

static void a_thread_may_allocate_under_a_lock_with_newer_fork_handlers(void **state)
{
    GC_INIT();
    pthread_atfork(lock, unlock, unlock);
    fork_beside(allocate_under_mutex, use_collector, false);
}

static void or_with_older_ones(void **state)
{
    skip_on_stock();
    skip_under_stress();
    pthread_atfork(lock, unlock, unlock);
    fork_beside(allocate_under_mutex, use_collector, false);
}

static ssize_t pause_in_write(void *cookie, const char *text, size_t length)
{
    pause_between_locks();
    return (ssize_t)length;
}

static void *allocate_under_the_list_of_streams(void *unused)
{
    FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = pause_in_write});
    fputc('x', stream);
    fflush(NULL);
    fclose(stream);
    return NULL;
}

static void a_stream_may_allocate(void **state)
{
    skip_on_stock();
    skip_under_stress();
    fork_beside(allocate_under_the_list_of_streams, use_collector, false);
}

static bool is_done;

static void *fork_until_done(void *unused)
{
    while (!__atomic_load_n(&is_done, __ATOMIC_RELAXED)) {
        pid_t child = fork();
        if (child == 0)
            _exit(0);
        require_clean_exit(child);
    }
    return NULL;
}

static void forks_that_overlap_do_not_hold_collections_off(void **state)
{
    skip_under_stress();
    alarm(60);
    GC_INIT();
    pthread_t threads[3];
    for (size_t i = 0; i < COUNT(threads); i++)
        assert_int_equal(GC_pthread_create(&threads[i], NULL, fork_until_done, NULL), 0);
    for (int i = 0; i < 400; i++)
        require(GC_malloc_atomic(MIB / 2));
    __atomic_store_n(&is_done, true, __ATOMIC_RELAXED);
    for (size_t i = 0; i < COUNT(threads); i++)
        assert_int_equal(GC_pthread_join(threads[i], NULL), 0);
    assert_true(GC_get_obtained_from_os_bytes() < 64 * MIB);
}

static void *pause_in_locked_call(void *unused)
{
    pause_between_locks();
    return NULL;
}

static void *make_locked_call(void *unused)
{
    return GC_call_with_alloc_lock(pause_in_locked_call, NULL);
}

static void a_locked_call_may_use_stdio(void **state)
{
    fork_beside(make_locked_call, use_stdio_and_malloc, false);
}

static void *call_during_the_fork(void *unused)
{
    sem_post(&holds_first_lock);
    sleep_ms(100);
    return make_locked_call(NULL);
}

static void linger(void)
{
    lock();
    sleep_ms(200);
}

static void a_locked_call_waits_for_a_fork_that_has_begun(void **state)
{
    pthread_atfork(linger, unlock, unlock);
    fork_beside(call_during_the_fork, use_mutex, false);
}

static void fork_by_hand_waits_for_callbacks_too(void **state)
{
    GC_set_handle_fork(-1);
    fork_beside(run_closures, use_stdio_and_malloc, true);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_closure_may_use_stdio),
        cmocka_unit_test(a_callback_may_take_a_lock_with_older_fork_handlers),
        cmocka_unit_test(a_thread_may_allocate_under_a_lock_with_newer_fork_handlers),
        cmocka_unit_test(or_with_older_ones),
        cmocka_unit_test(a_stream_may_allocate),
        cmocka_unit_test(forks_that_overlap_do_not_hold_collections_off),
        cmocka_unit_test(a_locked_call_may_use_stdio),
        cmocka_unit_test(a_locked_call_waits_for_a_fork_that_has_begun),
        cmocka_unit_test(fork_by_hand_waits_for_callbacks_too),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
