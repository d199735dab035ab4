/* fork beside popen. From glibc 2.41 both take a lock under which popen allocates. */
#include <stdio.h>
#include <unistd.h>

#include "support/support.h"

/* popen lists the open pipes for its child to close, and with this many the list has to grow. */
enum { OPEN_PIPES = 100, CALLS = 100 };

static bool is_done;

static void *read_a_command(void *unused)
{
    FILE *stream = popen("echo x", "r");
    require(stream && fgetc(stream) == 'x' && fgetc(stream) == '\n' && pclose(stream) == 0);
    return NULL;
}

/* A new thread has nothing cached, so its allocations need the heap's locks. */
static void *read_in_new_threads(void *unused)
{
    for (int i = 0; i < CALLS; i++)
        run_threads(1, read_a_command);
    __atomic_store_n(&is_done, true, __ATOMIC_RELAXED);
    return NULL;
}

static void fork_does_not_deadlock_with_popen(void **state)
{
    alarm(60);
    FILE *streams[OPEN_PIPES];
    for (int i = 0; i < OPEN_PIPES; i++)
        assert_non_null(streams[i] = popen(":", "r"));
    pthread_t reader = start_thread(read_in_new_threads, NULL);
    while (!__atomic_load_n(&is_done, __ATOMIC_RELAXED)) {
        pid_t child = fork();
        if (child == 0)
            _exit(0);
        require_clean_exit(child);
    }
    join_thread(reader);
    for (int i = 0; i < OPEN_PIPES; i++)
        assert_int_equal(pclose(streams[i]), 0);
}

static void a_child_may_call_popen(void **state)
{
    alarm(60);
    read_a_command(NULL);
    pid_t child = fork();
    if (child == 0) {
        alarm(60);
        run_threads(1, read_a_command);
        _exit(0);
    }
    require_clean_exit(child);
    run_threads(1, read_a_command);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(fork_does_not_deadlock_with_popen),
        cmocka_unit_test(a_child_may_call_popen),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
