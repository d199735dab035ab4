/* Idle threads, which wait on inside their handlers and are stopped with no signal. */
#include <errno.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <time.h>
#include <ucontext.h>
#include <unistd.h>

#include "gc/witness.h"

enum { THREADS = 40, MS = 1000000, STACK_BYTES = 32 << 20 };

/* Behind GC_suspend_thread. */
bool midden_host_hold_thread(pthread_t thread, bool held);

static sem_t ready, work;
static pthread_t threads[THREADS];
static atomic_size_t next_job, jobs_done;
static void *volatile *volatile untouched[THREADS];

static size_t context_switches(void)
{
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return (size_t)usage.ru_nvcsw;
}

static void start_pool(void *(*function)(void *))
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    alarm(60);
    sem_init(&ready, 0, 0);
    sem_init(&work, 0, 0);
    for (size_t i = 0; i < THREADS; i++) {
        require(pthread_create(&threads[i], &attributes, function, (void *)i) == 0);
        require(sem_wait(&ready) == 0);
    }
}

static void collect_often(size_t times)
{
    for (size_t i = 0; i < times; i++)
        gc_collect();
}

/* With no parking, each thread would sleep twice in each collection. */
static void require_few_wakings(void (*collect)(void))
{
    enum { COLLECTIONS = 50 };
    collect();
    collect();
    size_t before = context_switches();
    for (size_t i = 0; i < COLLECTIONS; i++)
        collect();
    require_at_most(context_switches() - before, COLLECTIONS * THREADS / 2);
}

static int wait_for_work(long ms)
{
    struct timespec end;
    clock_gettime(CLOCK_REALTIME, &end);
    end.tv_sec += (end.tv_nsec + ms * MS) / (1000L * MS);
    end.tv_nsec = (end.tv_nsec + ms * MS) % (1000L * MS);
    return sem_timedwait(&work, &end) == 0 ? 0 : errno;
}

static void *wait_with_a_deadline(void *number)
{
    sem_post(&ready);
    while (wait_for_work(number ? 50000 : 20) != ETIMEDOUT || number)
        continue;
    jobs_done++;
    return NULL;
}

static void a_wait_with_a_deadline_parks_and_still_times_out(void **state)
{
    start_pool(wait_with_a_deadline);
    require_few_wakings(gc_collect);
    while (!jobs_done)
        gc_collect();
}

/* Between jobs it holds the only pointer to the last one. */
static void *allocate_for_each_job(void *unused)
{
    void *volatile held = gc_alloc(1);
    sem_post(&ready);
    for (;; opaque(held)) {
        require(sem_wait(&work) == 0);
        held = witness_new(next_job++);
        jobs_done++;
    }
    return unused;
}

static void run_a_cycle(void)
{
    midden_gc_start_cycle();
    while (midden_gc_step(MS / 100))
        continue;
}

static void threads_that_allocate_park_under_a_target_and_lose_nothing(void **state)
{
    midden_gc_set_pause_target(MS);
    start_pool(allocate_for_each_job);
    require_few_wakings(run_a_cycle);
    for (size_t job = 0; job < 100; job++) {
        sem_post(&work);
        run_a_cycle();
        while (jobs_done <= job)
            sched_yield();
        run_a_cycle();
        assert_int_equal(witnesses_alive(job, 1), 1);
    }
}

static void count_job(int signal)
{
    jobs_done++;
}

static void *wait_for_ever(void *unused)
{
    sem_post(&ready);
    for (;;)
        sem_wait(&work);
    return unused;
}

static void a_parked_thread_takes_its_signals_while_stops_go_on(void **state)
{
    signal(SIGUSR1, count_job);
    start_pool(wait_for_ever);
    collect_often(3);
    pthread_kill(threads[THREADS / 2], SIGUSR1);
    while (!jobs_done)
        gc_collect();
}

static void suspend_each_and_collect(void)
{
    for (size_t i = 0; i < THREADS; i++)
        require(midden_host_hold_thread(threads[i], true) &&
                midden_host_hold_thread(threads[i], false));
    gc_collect();
}

/* If it were taken for running, the next stop would wait until it looked for its signals. */
static void a_parked_thread_that_is_suspended_and_resumed_stays_parked(void **state)
{
    start_pool(wait_for_ever);
    collect_often(3);
    require_few_wakings(suspend_each_and_collect);
}

static void idle_on_fiber(void)
{
    wait_for_ever(NULL);
}

static __attribute__((noinline)) void go_to_fiber(void)
{
    enum { FIBER_BYTES = 64 * KIB };
    ucontext_t fiber;
    char *stack = mmap(NULL, 2 * FIBER_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(mprotect(stack, FIBER_BYTES, PROT_READ | PROT_WRITE) == 0);
    require(getcontext(&fiber) == 0);
    fiber.uc_stack = (stack_t){stack, 0, FIBER_BYTES};
    makecontext(&fiber, idle_on_fiber, 0);
    setcontext(&fiber);
}

static void *leave_for_a_fiber(void *number)
{
    void *volatile local[256 * KIB / sizeof(void *)];
    untouched[(size_t)number] = &local[COUNT(local) / 2];
    go_to_fiber();
    return opaque((void *)local);
}

/* The pages that were written when it parked are not all that there will be. */
static void hide_pointers_in_parked_stacks(void)
{
    struct rusage before, after;
    getrusage(RUSAGE_SELF, &before);
    collect_often(3);
    for (size_t i = 0; i < THREADS; i++)
        witness_place((void *)untouched[i], i);
    collect_often(1);
    getrusage(RUSAGE_SELF, &after);
    require_at_most((size_t)(after.ru_minflt - before.ru_minflt), STACK_BYTES / 4096);
    collect_thoroughly();
    assert_int_equal(witnesses_alive(0, THREADS), THREADS);
}

static void what_is_written_to_a_parked_threads_stack_is_found(void **state)
{
    start_pool(leave_for_a_fiber);
    hide_pointers_in_parked_stacks();
}

static void *leave_from_a_shallow_frame(void *number)
{
    void *volatile local[32 * KIB / sizeof(void *)];
    untouched[(size_t)number] = &local[COUNT(local) / 2];
    go_to_fiber();
    return opaque((void *)local);
}

/* With no page fault between them, collections do not ask which pages are written. */
static void a_shallow_parked_stack_is_searched_whole(void **state)
{
    start_pool(leave_from_a_shallow_frame);
    hide_pointers_in_parked_stacks();
}

static pthread_key_t key;

static void *wait_with_a_key(void *number)
{
    void *slot;
    witness_place(&slot, (size_t)number);
    require(pthread_setspecific(key, slot) == 0);
    *(void *volatile *)&slot = NULL;
    scrub_stack();
    return wait_for_ever(NULL);
}

static void a_parked_thread_keeps_its_keys_values(void **state)
{
    require(pthread_key_create(&key, NULL) == 0);
    start_pool(wait_with_a_key);
    collect_often(5);
    collect_thoroughly();
    assert_int_equal(witnesses_alive(0, THREADS), THREADS);
}

/* A process that has changed its user is not dumpable, and its files in /proc belong to root. */
static void untouched_stack_is_skipped_with_no_pagemap(void **state)
{
    if (getuid() == 0 ? setuid(65534) : prctl(PR_SET_DUMPABLE, 0))
        skip_because("this process cannot give up its pagemap");
    assert_null(fopen("/proc/thread-self/pagemap", "r"));
    if (proc_field("/proc/self/status", "VmSwap"))
        skip_because("some of this process is in swap");
    start_pool(leave_for_a_fiber);
    hide_pointers_in_parked_stacks();
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_wait_with_a_deadline_parks_and_still_times_out),
        cmocka_unit_test(threads_that_allocate_park_under_a_target_and_lose_nothing),
        cmocka_unit_test(a_parked_thread_takes_its_signals_while_stops_go_on),
        cmocka_unit_test(a_parked_thread_that_is_suspended_and_resumed_stays_parked),
        cmocka_unit_test(what_is_written_to_a_parked_threads_stack_is_found),
        cmocka_unit_test(a_shallow_parked_stack_is_searched_whole),
        cmocka_unit_test(a_parked_thread_keeps_its_keys_values),
        cmocka_unit_test(untouched_stack_is_skipped_with_no_pagemap),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
