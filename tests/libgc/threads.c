/* Threads, their stacks, the lock, and fork. */
#include "libgc/contract.h"

#include <errno.h>
#include <gc/javaxfc.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

/* Both the plain calls and libgc's are wanted here, each by its own name. */
#undef pthread_create
#undef pthread_join

enum { FIBER_BYTES = 256 << 10 };

static sem_t ready, released;
static struct crowd *crowd;
static atomic_ulong progress;
static atomic_bool finished;
static pthread_t worker;
static uintptr_t dead_frame;
static int suspensions, resumptions;

static void await(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0)
        assert_int_equal(errno, EINTR);
}

static void set_up(void)
{
    GC_INIT();
    sem_init(&ready, 0, 0);
    sem_init(&released, 0, 0);
    crowd = crowd_new();
}

static NOINLINE void **fill(void **table)
{
    for (int i = 0; i < CROWD; i++)
        table[i] = crowd_spawn(crowd);
    return table;
}

static void *pause_until_released(void *result)
{
    sem_post(&ready);
    await(&released);
    return result;
}

static void assert_worker_holds_crowd(void)
{
    await(&ready);
    for (int i = 0; i < 5; i++)
        collect();
    assert_all_live(crowd);
    sem_post(&released);
}

static void *hold_argument(void *table)
{
    assert_true(GC_thread_is_registered());
    return pause_until_released(table);
}

static NOINLINE void start_with_table(void)
{
    void *table = fill(GC_malloc(CROWD * sizeof(void *)));
    assert_int_equal(GC_pthread_create(&worker, NULL, hold_argument, table), 0);
}

static void a_thread_holds_its_argument_and_then_its_result(void **state)
{
    set_up();
    start_with_table();
    assert_worker_holds_crowd();
    usleep(20000);
    collect();
    void *result;
    assert_int_equal(GC_pthread_join(worker, &result), 0);
    assert_all_live(crowd);
    assert_ptr_equal(*(void **)result, crowd->members[0]);
}

static void *register_and_hold(struct GC_stack_base *base, void *result)
{
    struct GC_stack_base own;
    void *table[CROWD];
    assert_false(GC_thread_is_registered());
    assert_int_equal(GC_register_my_thread(base), GC_SUCCESS);
    assert_int_equal(GC_register_my_thread(base), GC_DUPLICATE);
    assert_true(GC_thread_is_registered());
    assert_non_null(GC_get_my_stackbottom(&own));
    assert_ptr_equal(own.mem_base, base->mem_base);
    assert_int_equal(GC_get_stack_base(&own), GC_SUCCESS);
    assert_in_range((uintptr_t)base->mem_base, (uintptr_t)(table + CROWD), (uintptr_t)own.mem_base);
    pause_until_released(fill(table));
    GC_reachable_here(table);
    assert_int_equal(GC_unregister_my_thread(), GC_SUCCESS);
    assert_false(GC_thread_is_registered());
    return result;
}

static void *run_foreign(void *result)
{
    return GC_call_with_stack_base(register_and_hold, result);
}

static void a_foreign_thread_can_register(void **state)
{
    set_up();
    assert_true(GC_thread_is_registered());
    GC_allow_register_threads();
    assert_int_equal(pthread_create(&worker, NULL, run_foreign, &ready), 0);
    assert_worker_holds_crowd();
    void *result;
    pthread_join(worker, &result);
    assert_ptr_equal(result, &ready);
}

static void *wait_undisturbed(void *result)
{
    sem_post(&ready);
    struct timespec deadline = {.tv_sec = time(NULL) + 30};
    assert_int_equal(sem_timedwait(&released, &deadline), 0); /* any signal would end it */
    return result;
}

static void *hold_and_block(void *result)
{
    void *table[CROWD];
    assert_ptr_equal(GC_do_blocking(wait_undisturbed, fill(table)), table);
    return result;
}

static void *become_active(void *result)
{
    return GC_call_with_gc_active(hold_and_block, result);
}

static void *block_twice(void *result)
{
    return GC_do_blocking(become_active, result);
}

static void a_blocking_thread_is_searched_but_not_signalled(void **state)
{
    set_up();
    GC_pthread_create(&worker, NULL, block_twice, NULL);
    assert_worker_holds_crowd();
    GC_pthread_join(worker, NULL);
}

static void *spin(void *result)
{
    sigset_t all;
    sigfillset(&all);
    assert_int_equal(GC_pthread_sigmask(SIG_BLOCK, &all, NULL), 0);
    sem_post(&ready);
    while (!finished)
        progress++;
    return result;
}

static void start_spinning(void)
{
    set_up();
    GC_pthread_create(&worker, NULL, spin, NULL);
    await(&ready);
}

static void assert_stands_still(void)
{
    unsigned long before = progress;
    usleep(20000);
    assert_int_equal(progress, before);
}

static void finish_spinning(void)
{
    finished = true;
    assert_int_equal(GC_pthread_join(worker, NULL), 0);
}

static void note_thread(GC_EventType event, void *thread)
{
    assert_true(pthread_equal((pthread_t)thread, worker));
    suspensions += event == GC_EVENT_THREAD_SUSPENDED;
    resumptions += event == GC_EVENT_THREAD_UNSUSPENDED;
}

static void stopping_a_thread_is_announced(void **state)
{
    start_spinning();
    GC_set_on_thread_event(note_thread);
    assert_ptr_equal(GC_get_on_thread_event(), note_thread);
    collect();
    assert_true(suspensions >= 1 && resumptions >= 1);
    finish_spinning();
}

static void the_world_can_be_stopped(void **state)
{
    start_spinning();
    GC_stop_world_external();
    assert_stands_still();
    GC_start_world_external();
    finish_spinning();
}

static void one_thread_can_be_suspended_across_collections(void **state)
{
    start_spinning();
    assert_false(GC_is_thread_suspended(worker));
    GC_suspend_thread(worker);
    GC_suspend_thread(worker);
    collect();
    assert_true(GC_is_thread_suspended(worker));
    assert_stands_still();
    GC_resume_thread(worker);
    assert_false(GC_is_thread_suspended(worker));
    finish_spinning();
}

static void *suspend_self(void *result)
{
    GC_suspend_thread(pthread_self());
    progress++;
    return result;
}

static void a_thread_can_suspend_itself(void **state)
{
    set_up();
    GC_pthread_create(&worker, NULL, suspend_self, NULL);
    while (!GC_is_thread_suspended(worker))
        usleep(100);
    collect();
    usleep(20000);
    assert_int_equal(progress, 0);
    GC_resume_thread(worker);
    assert_int_equal(GC_pthread_join(worker, NULL), 0);
    assert_int_equal(progress, 1);
}

static void *note_own_id(void *result)
{
    progress = (unsigned long)syscall(SYS_gettid);
    return result;
}

static void an_ended_thread_can_be_suspended_until_it_is_joined(void **state)
{
    set_up();
    for (int round = 0; round < 2; round++) {
        progress = 0;
        GC_pthread_create(&worker, NULL, note_own_id, NULL);
        while (!progress || syscall(SYS_tgkill, getpid(), progress, 0) == 0)
            usleep(100);
        assert_false(GC_is_thread_suspended(worker));
        GC_suspend_thread(worker);
        collect();
        assert_true(GC_is_thread_suspended(worker));
        GC_resume_thread(worker);
        assert_false(GC_is_thread_suspended(worker));
        GC_suspend_thread(worker);
        assert_int_equal(GC_pthread_join(worker, NULL), 0);
    }
}

static void *sleep_until_finished(void *result)
{
    while (!finished)
        assert_int_equal(usleep(20000), 0);
    return result;
}

static void suspending_one_thread_interrupts_no_other(void **state)
{
    pthread_t sleeper;
    start_spinning();
    GC_pthread_create(&sleeper, NULL, sleep_until_finished, NULL);
    for (int round = 0; round < 10; round++) {
        usleep(1000);
        GC_suspend_thread(worker);
        GC_resume_thread(worker);
    }
    finish_spinning();
    assert_int_equal(GC_pthread_join(sleeper, NULL), 0);
}

static void *collect_until_finished(void *result)
{
    while (!finished) {
        GC_gcollect();
        progress++;
        usleep(100);
    }
    return result;
}

static void *expect_no_collection(void *result)
{
    GC_word before = GC_get_gc_no();
    usleep(5000);
    assert_int_equal(GC_get_gc_no(), before);
    return result;
}

static void the_lock_excludes_collections(void **state)
{
    set_up();
    GC_pthread_create(&worker, NULL, collect_until_finished, NULL);
    while (progress < 5) {
        assert_ptr_equal(GC_call_with_alloc_lock(expect_no_collection, &worker), &worker);
        usleep(1000);
    }
    finish_spinning();
}

static void *exit_early(void *result)
{
    GC_pthread_exit(result);
}

static void threads_may_exit_be_cancelled_or_be_detached(void **state)
{
    void *result;
    set_up();
    GC_pthread_create(&worker, NULL, exit_early, &worker);
    assert_int_equal(GC_pthread_join(worker, &result), 0);
    assert_ptr_equal(result, &worker);

    GC_pthread_create(&worker, NULL, pause_until_released, NULL);
    await(&ready);
    assert_int_equal(GC_pthread_cancel(worker), 0);
    assert_int_equal(GC_pthread_join(worker, &result), 0);
    assert_ptr_equal(result, PTHREAD_CANCELED);

    GC_pthread_create(&worker, NULL, exit_early, NULL);
    assert_int_equal(GC_pthread_detach(worker), 0);
    assert_non_null(GC_dlopen("libm.so.6", RTLD_NOW));
    collect();
}

static void hold_and_collect(void)
{
    void *table[CROWD];
    fill(table);
    collect();
    assert_all_live(crowd);
    GC_reachable_here(table);
}

/* Runs a fiber whose stack has a hole above it, telling libgc as Crystal does. */
static void run_fiber(void (*set_bottom)(void *))
{
    char *stack = mmap(NULL, 2 * FIBER_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert_int_equal(mprotect(stack, FIBER_BYTES, PROT_READ | PROT_WRITE), 0);
    ucontext_t home, fiber;
    getcontext(&fiber);
    fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = FIBER_BYTES};
    fiber.uc_link = &home;
    makecontext(&fiber, hold_and_collect, 0);

    struct GC_stack_base own;
    GC_get_my_stackbottom(&own);
    set_bottom(stack + FIBER_BYTES);
    swapcontext(&home, &fiber);
    set_bottom(own.mem_base);
    munmap(stack, 2 * FIBER_BYTES);
    collect();
    assert_most_dead(crowd);
}

static void assign_variable(void *bottom)
{
    GC_stackbottom = bottom;
}

static void call_setter(void *bottom)
{
    struct GC_stack_base base;
    void *handle = GC_get_my_stackbottom(&base);
    GC_alloc_lock();
    GC_set_stackbottom(handle, &(struct GC_stack_base){bottom});
    GC_alloc_unlock();
    GC_get_my_stackbottom(&base);
    assert_ptr_equal(base.mem_base, bottom);
}

static void the_stack_bottom_variable_follows_a_fiber(void **state)
{
    set_up();
    assert_true((uintptr_t)GC_stackbottom > (uintptr_t)__builtin_frame_address(0));
    run_fiber(assign_variable);
}

static void *run_fiber_by_setter(void *result)
{
    run_fiber(call_setter);
    return result;
}

static void any_thread_can_declare_its_fiber(void **state)
{
    set_up();
    run_fiber(call_setter);
    crowd = crowd_new();
    GC_pthread_create(&worker, NULL, run_fiber_by_setter, NULL);
    GC_pthread_join(worker, NULL);
}

static void *start_the_collector(void *result)
{
    set_up();
    return result;
}

static void the_thread_that_started_the_collector_may_end(void **state)
{
    skip_on_stock();
    pthread_create(&worker, NULL, start_the_collector, NULL);
    pthread_join(worker, NULL);
    run_fiber(call_setter);
}

static void fork_and_collect(bool by_hand)
{
    if (by_hand)
        GC_atfork_prepare();
    pid_t child = fork();
    if (by_hand)
        (child ? GC_atfork_parent : GC_atfork_child)();
    if (child == 0) {
        GC_start_mark_threads();
        hold_and_collect();
        _exit(0);
    }
    int status;
    while (waitpid(child, &status, 0) != child)
        assert_int_equal(errno, EINTR);
    assert_int_equal(status, 0);
}

static void *fork_from_worker(void *result)
{
    fork_and_collect(false);
    return result;
}

static void the_child_of_any_thread_can_collect(void **state)
{
    set_up();
    GC_pthread_create(&worker, NULL, collect_until_finished, NULL);
    for (int i = 0; i < 5; i++) {
        pthread_t forker;
        fork_and_collect(false);
        GC_pthread_create(&forker, NULL, fork_from_worker, NULL);
        GC_pthread_join(forker, NULL);
    }
    finish_spinning();
}

static void fork_can_be_handled_by_hand(void **state)
{
    GC_set_handle_fork(-1);
    set_up();
    GC_pthread_create(&worker, NULL, collect_until_finished, NULL);
    for (int i = 0; i < 5; i++)
        fork_and_collect(true);
    finish_spinning();
}

static void search_dead_frame(void **stack_pointer, void *thread)
{
    if (pthread_equal((pthread_t)thread, worker))
        *stack_pointer = reveal(dead_frame);
}

/* The table is at the far end, out of the way of later calls and signals. */
static NOINLINE void fill_deep_frame(void)
{
    void *frame[8192];
    dead_frame = hide(fill(frame));
}

static void *leave_table_below(void *result)
{
    fill_deep_frame();
    return pause_until_released(result);
}

static void a_corrector_may_move_the_stack_pointer(void **state)
{
    skip_on_stock();
    void (*set_corrector)(void (*)(void **, void *)) = dlsym(RTLD_DEFAULT, "GC_set_sp_corrector");
    set_up();
    GC_disable();
    GC_pthread_create(&worker, NULL, leave_table_below, NULL);
    await(&ready);
    GC_enable();
    set_corrector(search_dead_frame);
    collect();
    assert_all_live(crowd);
    set_corrector(NULL);
    collect();
    assert_most_dead(crowd);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_thread_holds_its_argument_and_then_its_result),
        cmocka_unit_test(a_foreign_thread_can_register),
        cmocka_unit_test(a_blocking_thread_is_searched_but_not_signalled),
        cmocka_unit_test(stopping_a_thread_is_announced),
        cmocka_unit_test(the_world_can_be_stopped),
        cmocka_unit_test(one_thread_can_be_suspended_across_collections),
        cmocka_unit_test(a_thread_can_suspend_itself),
        cmocka_unit_test(an_ended_thread_can_be_suspended_until_it_is_joined),
        cmocka_unit_test(suspending_one_thread_interrupts_no_other),
        cmocka_unit_test(the_lock_excludes_collections),
        cmocka_unit_test(threads_may_exit_be_cancelled_or_be_detached),
        cmocka_unit_test(the_stack_bottom_variable_follows_a_fiber),
        cmocka_unit_test(any_thread_can_declare_its_fiber),
        cmocka_unit_test(the_thread_that_started_the_collector_may_end),
        cmocka_unit_test(the_child_of_any_thread_can_collect),
        cmocka_unit_test(fork_can_be_handled_by_hand),
        cmocka_unit_test(a_corrector_may_move_the_stack_pointer),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
