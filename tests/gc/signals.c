/* Stopping threads that sleep, block signals, handle signals or are cancelled. */
#include <errno.h>
#include <poll.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

#include "gc/witness.h"

enum { NANOSLEEP, POLL, EPOLL, READ, WAYS };

static pthread_barrier_t barrier;
static int wake_pipe[2];
static atomic_bool finished;
static atomic_size_t interruptions[WAYS];

static void *wait_until_finished(void *way)
{
    int watcher = epoll_create1(0);
    struct epoll_event event = {.events = EPOLLIN};
    require(epoll_ctl(watcher, EPOLL_CTL_ADD, wake_pipe[0], &event) == 0);
    pthread_barrier_wait(&barrier);
    while (!finished) {
        long result;
        if ((size_t)way == NANOSLEEP)
            result = nanosleep(&(struct timespec){.tv_nsec = 50000000}, NULL);
        else if ((size_t)way == POLL)
            result = poll(&(struct pollfd){.fd = wake_pipe[0], .events = POLLIN}, 1, -1);
        else if ((size_t)way == EPOLL)
            result = epoll_wait(watcher, &event, 1, -1);
        else
            result = read(wake_pipe[0], &event, 1);
        require(result >= 0 || errno == EINTR);
        interruptions[(size_t)way] += result < 0;
    }
    return way;
}

static void *hold_and_wait(void *way)
{
    void *held = witness_new((size_t)way);
    wait_until_finished(way);
    return opaque(held);
}

static void *hold_and_wait_blocking(void *way)
{
    void *held = witness_new((size_t)way);
    require(gc_call_blocking(wait_until_finished, way) == way);
    return opaque(held);
}

static void *hold_with_signals_blocked(void *way)
{
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    return hold_and_wait(way);
}

static void collect_around(void *(*waiter)(void *))
{
    pthread_t threads[WAYS];
    alarm(60);
    require(pipe(wake_pipe) == 0);
    pthread_barrier_init(&barrier, NULL, WAYS + 1);
    for (size_t way = 0; way < WAYS; way++)
        threads[way] = start_thread(waiter, (void *)way);
    pthread_barrier_wait(&barrier);
    for (int round = 0; round < 50; round++) {
        collect_thoroughly();
        usleep(200);
    }
    assert_int_equal(witnesses_alive(0, WAYS), WAYS);
    finished = true;
    close(wake_pipe[1]);
    for (size_t way = 0; way < WAYS; way++)
        join_thread(threads[way]);
    assert_int_equal(interruptions[READ], 0);
}

static void sleeping_threads_are_searched(void **state)
{
    collect_around(hold_and_wait);
}

static void blocking_every_signal_changes_nothing(void **state)
{
    collect_around(hold_with_signals_blocked);
}

static void a_blocking_call_is_never_interrupted(void **state)
{
    collect_around(hold_and_wait_blocking);
    for (size_t way = 0; way < WAYS; way++)
        assert_int_equal(interruptions[way], 0);
}

static void *return_at_once(void *argument)
{
    return argument;
}

static void *collect_here(void *unused)
{
    collect_thoroughly();
    return NULL;
}

static void *collect_elsewhere(void *unused)
{
    run_threads(1, collect_here);
    return NULL;
}

static void a_blocking_calls_saved_registers_are_roots(void **state)
{
    void *a = witness_new(0), *b = witness_new(1), *c = witness_new(2);
    void *d = witness_new(3), *e = witness_new(4), *f = witness_new(5);
    scrub_stack();
    gc_call_blocking(collect_elsewhere, NULL);
    __asm__ volatile("" : : "r"(a), "r"(b), "r"(c), "r"(d), "r"(e), "r"(f));
    assert_int_equal(witnesses_alive(0, 6), 6);
}

static void allocate_between_blocking_calls(void)
{
    struct tree *tree = tree_new(5);
    for (int i = 0; i < 20; i++)
        gc_call_blocking(return_at_once, NULL);
    tree_new(6);
    tree_check(tree, 5);
}

static void blocking_calls_race_with_collection(void **state)
{
    alarm(60);
    repeater_start(allocate_between_blocking_calls);
    repeater_start(allocate_between_blocking_calls);
    while (gc_collections() < 100)
        collect_and_pause();
    repeaters_stop();
}

static void *wait_for_any_signal(void *unused)
{
    sigset_t all;
    int number;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    void *held = witness_new(0);
    pthread_barrier_wait(&barrier);
    require(sigwait(&all, &number) == 0 && number == SIGUSR1);
    return opaque(held);
}

static void sigwait_sees_only_the_programs_signals(void **state)
{
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_t thread = start_thread(wait_for_any_signal, NULL);
    pthread_barrier_wait(&barrier);
    sleep_ms(10);
    collect_thoroughly();
    assert_int_equal(witnesses_alive(0, 1), 1);
    pthread_kill(thread, SIGUSR1);
    join_thread(thread);
}

static void *volatile in_global, *volatile *in_heap;
static pthread_t juggler;

static void move_the_pointer(int number)
{
    void *first = in_global, *second = *in_heap;
    in_global = second;
    *in_heap = first;
}

static void *juggle_until_finished(void *unused)
{
    while (!finished)
        usleep(1000);
    return NULL;
}

static void *signal_the_juggler(void *unused)
{
    while (!finished) {
        pthread_kill(juggler, SIGUSR1);
        usleep(20);
    }
    return NULL;
}

static void *send_signals(void *unused)
{
    return gc_call_blocking(signal_the_juggler, NULL);
}

/* A handler that ran in a stopped thread could move a pointer behind the marker's back. */
static void a_stopped_thread_runs_no_handler(void **state)
{
    struct tree *tree = tree_new(14);
    in_heap = (void **)gc_alloc(MIB) + MIB / sizeof(void *) - 1;
    witness_place((void *)&in_global, 0);
    signal(SIGUSR1, move_the_pointer);
    juggler = start_thread(juggle_until_finished, NULL);
    pthread_t sender = start_thread(send_signals, NULL);
    for (int round = 0; round < 200; round++)
        collect_and_pause();
    finished = true;
    join_thread(sender);
    join_thread(juggler);
    assert_int_equal(witnesses_alive(0, 1), 1);
    tree_check(tree, 14);
}

static void the_collecting_thread_runs_no_handler(void **state)
{
    struct tree *tree = tree_new(14);
    in_heap = (void **)gc_alloc(MIB) + MIB / sizeof(void *) - 1;
    witness_place((void *)&in_global, 0);
    signal(SIGALRM, move_the_pointer);
    struct itimerval often = {{0, 100}, {0, 100}};
    require(setitimer(ITIMER_REAL, &often, NULL) == 0);
    for (int round = 0; round < 200; round++)
        gc_collect();
    require(setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL) == 0);
    assert_int_equal(witnesses_alive(0, 1), 1);
    tree_check(tree, 14);
}

static sem_t suspended, released;

static void suspend_self(int number)
{
    sem_post(&suspended);
    while (sem_wait(&released) != 0)
        continue;
}

static void *suspend_repeatedly(void *victim)
{
    for (int round = 0; round < 2000; round++) {
        pthread_kill(*(pthread_t *)victim, SIGUSR2);
        while (sem_wait(&suspended) != 0)
            continue;
        sem_post(&released);
    }
    finished = true;
    return NULL;
}

/* As SBCL and Mono do for collectors of their own. */
static void another_runtime_may_suspend_the_collecting_thread(void **state)
{
    sem_init(&suspended, 0, 0);
    sem_init(&released, 0, 0);
    signal(SIGUSR2, suspend_self);
    pthread_t self = pthread_self(), suspender = start_thread(suspend_repeatedly, &self);
    do
        gc_collect();
    while (!finished);
    join_thread(suspender);
    require_at_least(gc_collections(), 1);
}

static void *allocate_until_finished(void *unused)
{
    while (!finished)
        opaque(gc_alloc(4 * KIB));
    return NULL;
}

static void *collect_until_finished(void *unused)
{
    while (!finished)
        collect_and_pause();
    return NULL;
}

/* Most of its time goes on zeroing, where it cannot be stopped. The collection must give up, since
   it has stopped the thread that would let that one go. */
static void another_runtime_may_suspend_an_allocating_thread(void **state)
{
    sem_init(&suspended, 0, 0);
    sem_init(&released, 0, 0);
    signal(SIGUSR2, suspend_self);
    pthread_t victim = start_thread(allocate_until_finished, NULL);
    pthread_t collector = start_thread(collect_until_finished, NULL);
    for (int round = 0; round < 8; round++) {
        usleep(1500);
        pthread_kill(victim, SIGUSR2);
        while (sem_wait(&suspended) != 0)
            continue;
        usleep(3000);
        sem_post(&released);
    }
    finished = true;
    join_thread(victim);
    join_thread(collector);
    gc_collect();
    require_at_least(gc_collections(), 1);
}

static void set_mask_behind_libcs_back(uint64_t mask)
{
    require(syscall(SYS_rt_sigprocmask, SIG_SETMASK, &mask, NULL, sizeof mask) == 0);
}

static void *be_deaf_for_a_while(void *unused)
{
    void *held = witness_new(0);
    set_mask_behind_libcs_back(UINT64_MAX);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    set_mask_behind_libcs_back(0);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return opaque(held);
}

static void a_thread_that_cannot_be_stopped_puts_collection_off(void **state)
{
    alarm(60);
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_t thread = start_thread(be_deaf_for_a_while, NULL);
    pthread_barrier_wait(&barrier);
    size_t before = gc_collections();
    gc_collect();
    churn(24 * MIB);
    assert_int_equal(gc_collections(), before);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    collect_thoroughly();
    assert_int_equal(witnesses_alive(0, 1), 1);
    pthread_barrier_wait(&barrier);
    join_thread(thread);
}

/* libc tells every thread of a new id, by the signal that also stops them for us. */
static void changing_ids_still_works(void **state)
{
    alarm(60);
    collect_thoroughly();
    repeater_start(collect_and_pause);
    repeater_start(collect_and_pause);
    struct tree *tree = tree_new(8);
    for (int round = 0; round < 200; round++) {
        require(setuid(getuid()) == 0 && setgid(getgid()) == 0);
        churn(4 * KIB);
    }
    repeaters_stop();
    collect_thoroughly();
    tree_check(tree, 8);
}

static void *collect_until_cancelled(void *unused)
{
    for (;;) {
        tree_check(tree_new(6), 6);
        gc_collect();
        pthread_testcancel();
    }
    return NULL;
}

static void *sleep_for_ever(void *unused)
{
    for (;;)
        pause();
    return NULL;
}

static void *block_until_cancelled(void *unused)
{
    opaque(gc_alloc(1));
    return gc_call_blocking(sleep_for_ever, NULL);
}

static void cancelled_threads_leave_the_collector_working(void **state)
{
    alarm(60);
    for (int round = 0; round < 30; round++) {
        pthread_t threads[] = {start_thread(collect_until_cancelled, NULL),
                               start_thread(block_until_cancelled, NULL)};
        usleep(round * 30);
        for (size_t i = 0; i < COUNT(threads); i++)
            pthread_cancel(threads[i]);
        for (size_t i = 0; i < COUNT(threads); i++)
            assert_ptr_equal(join_thread(threads[i]), PTHREAD_CANCELED);
        collect_thoroughly();
    }
}

static void hold_in_handler(int number)
{
    void *held = witness_new(1);
    collect_thoroughly();
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    opaque(held);
}

enum { SIGNAL_STACK_BYTES = 128 * 1024 };

static NOINLINE void raise_while_holding(void *signal_stack)
{
    stack_t stack = {.ss_sp = signal_stack, .ss_size = SIGNAL_STACK_BYTES};
    struct sigaction action = {.sa_handler = hold_in_handler, .sa_flags = SA_ONSTACK};
    sigfillset(&action.sa_mask);
    require(sigaltstack(&stack, NULL) == 0 && sigaction(SIGUSR1, &action, NULL) == 0);
    void *held;
    witness_place(&held, 0);
    raise(SIGUSR1);
    opaque(&held);
    sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL);
}

/* A signal stack inside the thread's own has live frames on both sides of it. */
static void *visit_signal_stacks(void *unused)
{
    char inside[SIGNAL_STACK_BYTES];
    raise_while_holding(malloc(SIGNAL_STACK_BYTES));
    raise_while_holding(inside);
    return NULL;
}

static void *collect_during_visits(void *unused)
{
    for (int visit = 0; visit < 2; visit++) {
        pthread_barrier_wait(&barrier);
        collect_thoroughly();
        require(witnesses_alive(0, 2) == 2);
        pthread_barrier_wait(&barrier);
    }
    return NULL;
}

static void both_stacks_of_a_signal_handler_are_searched(void **state)
{
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_t thread = start_thread(collect_during_visits, NULL);
    visit_signal_stacks(NULL);
    join_thread(thread);
    thread = start_thread(visit_signal_stacks, NULL);
    collect_during_visits(NULL);
    join_thread(thread);
}

static void allocate_on_timer(union sigval unused)
{
    struct tree *tree = tree_new(8);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    tree_check(tree, 8);
    pthread_barrier_wait(&barrier);
}

static void libcs_own_threads_can_be_stopped(void **state)
{
    timer_t timer;
    struct sigevent event = {.sigev_notify = SIGEV_THREAD,
                             .sigev_notify_function = allocate_on_timer};
    pthread_barrier_init(&barrier, NULL, 2);
    require(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    require(timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 1000}, NULL) == 0);
    pthread_barrier_wait(&barrier);
    collect_thoroughly();
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sleeping_threads_are_searched),
        cmocka_unit_test(blocking_every_signal_changes_nothing),
        cmocka_unit_test(a_blocking_call_is_never_interrupted),
        cmocka_unit_test(a_blocking_calls_saved_registers_are_roots),
        cmocka_unit_test(blocking_calls_race_with_collection),
        cmocka_unit_test(sigwait_sees_only_the_programs_signals),
        cmocka_unit_test(a_stopped_thread_runs_no_handler),
        cmocka_unit_test(the_collecting_thread_runs_no_handler),
        cmocka_unit_test(another_runtime_may_suspend_the_collecting_thread),
        cmocka_unit_test(another_runtime_may_suspend_an_allocating_thread),
        cmocka_unit_test(a_thread_that_cannot_be_stopped_puts_collection_off),
        cmocka_unit_test(changing_ids_still_works),
        cmocka_unit_test(cancelled_threads_leave_the_collector_working),
        cmocka_unit_test(both_stacks_of_a_signal_handler_are_searched),
        cmocka_unit_test(libcs_own_threads_can_be_stopped),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
