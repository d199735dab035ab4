/* Roots whose place depends on the version of libc. `make test-systems` takes these to others. */
#include <dlfcn.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "gc/witness.h"

enum { THREADS = 12, STACK_BYTES = 1 << 20 };

static void *return_witness(void *number)
{
    return witness_new((size_t)number);
}

static pthread_t start_on_own_stack(void *(*function)(void *), void *argument)
{
    void *stack =
        mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    pthread_attr_t attributes;
    pthread_t thread;
    require(stack != MAP_FAILED && pthread_attr_init(&attributes) == 0);
    require(pthread_attr_setstack(&attributes, stack, STACK_BYTES) == 0);
    require(pthread_create(&thread, &attributes, function, argument) == 0);
    return thread;
}

static void join_all(void *threads)
{
    for (size_t i = 0; i < THREADS; i++)
        require(pattern_holds(join_thread(((pthread_t *)threads)[i]), WITNESS_BYTES, i));
}

/* The second round gets its stacks from libc's cache. */
static void require_results_to_last_until_joined(pthread_t (*start)(void *(*)(void *), void *))
{
    for (int round = 0; round < 2; round++) {
        pthread_t threads[THREADS];
        for (size_t i = 0; i < THREADS; i++)
            threads[i] = start(return_witness, (void *)i);
        sleep_ms(50);
        collect_thoroughly();
        call_and_scrub(join_all, threads);
        collect_thoroughly();
        require_at_most(witnesses_alive(0, THREADS), 1);
    }
}

static void results_last_until_they_are_joined(void **state)
{
    require_results_to_last_until_joined(start_thread);
}

static void so_do_those_of_threads_on_the_programs_stacks(void **state)
{
    require_results_to_last_until_joined(start_on_own_stack);
}

static void *open_plugin(const char *path)
{
    void *plugin = dlopen(path, RTLD_NOW);
    require(plugin);
    return plugin;
}

static void **local_of(void *plugin)
{
    void **(*plugin_local)(void) = dlsym(plugin, "plugin_local");
    return plugin_local();
}

/* A dlclose leaves a hole among the numbers of TLS modules, which a later dlopen fills. */
static void thread_locals_outlast_the_closing_of_another_plugin(void **state)
{
    void *first = open_plugin(PLUGINS "/first.so"), *second = open_plugin(PLUGINS "/second.so");
    dlclose(first);
    witness_place(local_of(second), 0);
    collect_thoroughly();
    assert_int_equal(witnesses_alive(0, 1), 1);
    witness_place(local_of(open_plugin(PLUGINS "/first.so")), 1);
    collect_thoroughly();
    assert_int_equal(witnesses_alive(0, 2), 2);
}

static void *collect_once_main_has_ended(void *unused)
{
    /* A zombie has no working directory. */
    while (access("/proc/self/cwd", F_OK) == 0)
        sleep_ms(1);
    void *local;
    witness_place(&local, 0);
    collect_thoroughly();
    require(witnesses_alive(0, 1) == 1 && opaque(&local));
    _exit(0);
}

static void end_main_through_libc(void *unused)
{
    start_thread(collect_once_main_has_ended, NULL);
    pthread_exit(NULL);
}

static void end_main_by_system_call(void *unused)
{
    start_thread(collect_once_main_has_ended, NULL);
    syscall(SYS_exit, 0);
}

/* Nobody joins it, so it stays in libc's list. */
static void collection_goes_on_beside_a_main_thread_that_has_ended(void **state)
{
    gc_collect();
    require_success(run_in_child(end_main_by_system_call, NULL));
    require_success(run_in_child(end_main_through_libc, NULL));
    end_main_through_libc(NULL);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(results_last_until_they_are_joined),
        cmocka_unit_test(so_do_those_of_threads_on_the_programs_stacks),
        cmocka_unit_test(thread_locals_outlast_the_closing_of_another_plugin),
        cmocka_unit_test(collection_goes_on_beside_a_main_thread_that_has_ended),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
