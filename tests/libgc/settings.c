/* Defaults, setters, messages and the environment. */
#include "libgc/contract.h"

#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define assert_setting(name, initial, other)                                                       \
    do {                                                                                           \
        assert_int_equal(GC_get_##name(), initial);                                                \
        GC_set_##name(other);                                                                      \
        assert_int_equal(GC_get_##name(), other);                                                  \
    } while (0)

#define assert_variable(name, initial, other)                                                      \
    do {                                                                                           \
        assert_setting(name, initial, other);                                                      \
        assert_int_equal(GC_##name, other);                                                        \
        GC_##name = (initial);                                                                     \
        assert_int_equal(GC_get_##name(), initial);                                                \
    } while (0)

/* This program has its own copy of each variable, which the library must use. */
static void variables_and_their_accessors_agree(void **state)
{
    assert_variable(all_interior_pointers, 1, 0);
    assert_variable(dont_expand, 0, 1);
    assert_variable(dont_precollect, 0, 1);
    assert_variable(finalize_on_demand, 0, 1);
    assert_variable(find_leak, 0, 1);
    assert_variable(free_space_divisor, 3, 5);
    assert_variable(full_freq, 19, 4);
    assert_variable(java_finalization, 1, 0);
    assert_variable(max_retries, 0, 2);
    assert_variable(no_dls, 0, 1);
    assert_variable(non_gc_bytes, 0, 100);
    assert_variable(time_limit, GC_TIME_UNLIMITED, 15);
    assert_false(GC_is_init_called());
}

static void other_settings_read_back(void **state)
{
    assert_setting(allocd_bytes_per_finalizer, 10000, 5);
    assert_setting(manual_vdb_allowed, 0, 1);
    assert_setting(max_prior_attempts, 1, 3);
    assert_setting(min_bytes_allocd, 1, 4096);
    assert_setting(rate, 10, 20);
    assert_setting(suspend_signal, SIGPWR, SIGUSR1);
    assert_setting(thr_restart_signal, SIGXCPU, SIGUSR2);
    GC_set_time_limit_tv((struct GC_timeval_s){7, 500});
    assert_int_equal(GC_get_time_limit(), 7);
    assert_int_equal(GC_get_time_limit_tv().tv_nsec, 500);
    GC_INIT();
    GC_set_suspend_signal(SIGPWR);
    assert_int_equal(GC_get_suspend_signal(), SIGUSR1);
}

static void warnings_go_to_standard_error_unless_ignored(void **state)
{
    GC_INIT();
    capture_begin(STDERR_FILENO);
    GC_get_warn_proc()("word %lu\n", 42);
    GC_ignore_warn_proc("hidden %lu\n", 43);
    assert_string_equal(capture_end(), "word 42\n");
}

static void exit_with_seven(const char *message)
{
    _exit(message ? 7 : 8);
}

static void register_a_huge_displacement(void)
{
    GC_INIT();
    GC_set_abort_func(exit_with_seven);
    assert_ptr_equal(GC_get_abort_func(), exit_with_seven);
    GC_register_displacement(MIB);
}

static void the_abort_function_is_called_first(void **state)
{
    expect_ending(register_a_huge_displacement, W_EXITCODE(7, 0));
}

static void expect_heap_of_20_mib(void)
{
    GC_INIT();
    assert_in_range(GC_get_heap_size(), 20 * MIB, 21 * MIB);
}

static void the_initial_heap_size_takes_units(void **state)
{
    const char *sizes[] = {"20971520", "20480k", "20480K", "20m", "20M"};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        setenv("GC_INITIAL_HEAP_SIZE", sizes[i], 1);
        assert_string_equal(expect_ending(expect_heap_of_20_mib, 0), "");
    }
}

static void expect_small_heap(void)
{
    GC_INIT();
    assert_true(GC_get_heap_size() < 8 * MIB);
}

static void a_bad_size_is_ignored_with_a_warning(void **state)
{
    const char *sizes[] = {"many", "20MB", "20x", "%s%n", "-5", "99999999999999999999G"};
    for (size_t i = 0; i < (on_midden() ? 6U : 4U); i++) {
        setenv("GC_INITIAL_HEAP_SIZE", sizes[i], 1);
        assert_contains(expect_ending(expect_small_heap, 0), "GC Warning");
    }
}

static void the_environment_overrides_the_program(void **state)
{
    setenv("GC_MAXIMUM_HEAP_SIZE", "16M", 1);
    setenv("GC_FREE_SPACE_DIVISOR", "7", 1);
    setenv("GC_DONT_GC", "1", 1);
    setenv("GC_MARKERS", "3", 1);
    setenv("GC_ALL_INTERIOR_POINTERS", "1", 1);
    setenv("GC_FORCE_UNMAP_ON_GCOLLECT", "1", 1);
    GC_set_max_heap_size(1000 * MIB);
    GC_set_free_space_divisor(2);
    GC_set_markers_count(1);
    GC_set_all_interior_pointers(0);
    GC_INIT();
    GC_set_warn_proc(GC_ignore_warn_proc);
    assert_null(GC_malloc_atomic(32 * MIB));
    assert_int_equal(GC_get_free_space_divisor(), 7);
    assert_true(GC_is_disabled());
    assert_true(GC_get_all_interior_pointers());
    assert_true(GC_get_force_unmap_on_gcollect());
    assert_int_equal(GC_get_parallel(), 0);
    GC_start_mark_threads();
    assert_int_equal(GC_get_parallel(), 2);
}

static void a_huge_marker_count_is_survived(void **state)
{
    setenv("GC_MARKERS", "2000000000", 1);
    GC_set_warn_proc(GC_ignore_warn_proc);
    GC_INIT();
    GC_start_mark_threads();
    assert_in_range(GC_get_parallel(), 1, 63);
    void *volatile large = GC_malloc(8 * MIB);
    collect();
    collect();
    assert_true(GC_size(large) > 8 * MIB);
}

static void expect_log_in(int fd)
{
    GC_INIT();
    off_t before = lseek(fd, 0, SEEK_END);
    collect();
    assert_true(lseek(fd, 0, SEEK_END) > before);
}

static void statistics_go_to_the_log_descriptor(void **state)
{
    int fd = memfd_create("log", 0);
    setenv("GC_PRINT_STATS", "1", 1);
    GC_set_log_fd(fd);
    expect_log_in(fd);
}

static void statistics_go_to_the_log_file(void **state)
{
    int fd = memfd_create("log", 0);
    char path[64];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    setenv("GC_PRINT_VERBOSE_STATS", "1", 1);
    setenv("GC_LOG_FILE", path, 1);
    expect_log_in(fd);
}

static void disabling_does_not_start_the_collector(void **state)
{
    GC_disable();
    assert_false(GC_is_init_called());
    GC_set_suspend_signal(SIGUSR1);
    GC_INIT();
    assert_int_equal(GC_get_suspend_signal(), SIGUSR1);
    assert_true(GC_is_disabled());
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(variables_and_their_accessors_agree),
        cmocka_unit_test(other_settings_read_back),
        cmocka_unit_test(warnings_go_to_standard_error_unless_ignored),
        cmocka_unit_test(the_abort_function_is_called_first),
        cmocka_unit_test(the_initial_heap_size_takes_units),
        cmocka_unit_test(a_bad_size_is_ignored_with_a_warning),
        cmocka_unit_test(the_environment_overrides_the_program),
        cmocka_unit_test(a_huge_marker_count_is_survived),
        cmocka_unit_test(statistics_go_to_the_log_descriptor),
        cmocka_unit_test(statistics_go_to_the_log_file),
        cmocka_unit_test(disabling_does_not_start_the_collector),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
