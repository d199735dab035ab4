/* Which threads a stop finds where /proc cannot be read. */
#include <errno.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "gc/witness.h"

enum { THREADS = 3 };

#ifdef __GLIBC__
#define LIBC_HAS_A_LIST true
#else
#define LIBC_HAS_A_LIST false
#endif

static pthread_barrier_t barrier;
static void *volatile handed_over;

/* Spelled out, since musl-gcc does not see the kernel's headers. */
static void refuse(unsigned call)
{
    enum { LOAD = 0x20, JUMP_IF_EQUAL = 0x15, RETURN = 0x06, FILTER_MODE = 2 };
    enum { FAIL = 0x50000, ALLOW = 0x7fff0000 };
    struct {
        uint16_t code;
        uint8_t if_true, if_false;
        uint32_t value;
    } filter[] = {{LOAD, 0, 0, 0},
                  {JUMP_IF_EQUAL, 0, 1, call},
                  {RETURN, 0, 0, FAIL | EPERM},
                  {RETURN, 0, 0, ALLOW}};
    struct {
        unsigned short length;
        void *filter;
    } program = {COUNT(filter), filter};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, FILTER_MODE, &program))
        skip_because("seccomp is not available");
}

/* It never calls Midden, so only a listing can find it. */
static void *take_and_hold(void *unused)
{
    void *held = handed_over;
    handed_over = NULL;
    pthread_barrier_wait(&barrier);
    for (;;) {
        pause();
        opaque(&held);
    }
    return unused;
}

static void start_holders(void *unused)
{
    pthread_barrier_init(&barrier, NULL, 2);
    for (size_t i = 0; i < THREADS; i++) {
        witness_place((void **)&handed_over, i);
        start_thread(take_and_hold, NULL);
        pthread_barrier_wait(&barrier);
    }
}

static bool collects(void)
{
    size_t before = gc_collections();
    gc_collect();
    return gc_collections() > before;
}

static void strangers_are_found_without_proc(void **state)
{
    call_and_scrub(start_holders, NULL);
    refuse(SYS_openat);
    collect_thoroughly();
    require(collects());
    assert_int_equal(witnesses_alive(0, THREADS), THREADS);
}

static void collect_with_no_list(void *unused)
{
    refuse(SYS_openat);
    refuse(SYS_prctl);
    require(collects());
    call_and_scrub(start_holders, NULL);
    require(collects() == LIBC_HAS_A_LIST);
    require(witnesses_alive(0, THREADS) == THREADS);
}

static void with_no_list_only_a_lone_thread_collects(void **state)
{
    struct outcome outcome = run_in_child(collect_with_no_list, NULL);
    require_success(outcome);
    require(LIBC_HAS_A_LIST || has_message(outcome.errors, "no list of the others"));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(strangers_are_found_without_proc),
        cmocka_unit_test(with_no_list_only_a_lone_thread_collects),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
