/* What a program does to the pages under its blocks, and to malloc itself. All of it holds on
   glibc. */
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "guest/guest.h"

/* glibc maps every block of this size by itself. */
#define BLOCK_BYTES (33 * MIB)

enum { PATIENCE_MS = 10000 };

static int protect(void *page, size_t bytes)
{
    return mprotect(page, bytes, PROT_NONE);
}

static int keep_from_children(void *page, size_t bytes)
{
    return madvise(page, bytes, MADV_DONTFORK);
}

static int wipe_for_children(void *page, size_t bytes)
{
    return madvise(page, bytes, MADV_WIPEONFORK);
}

static int replace(void *page, size_t bytes)
{
    return mmap(page, bytes, PROT_READ, MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != page;
}

static int protect_by_syscall(void *page, size_t bytes)
{
    return (int)syscall(SYS_mprotect, page, bytes, PROT_NONE);
}

static void touch_or_check(char *block, bool is_check)
{
    for (size_t offset = 0; offset < 4 * MIB; offset += 4 * KIB)
        require((is_check ? block[offset] : (block[offset] = 1)) == 1);
}

static void changes_end_with_the_block(void **state)
{
    int (*const changes[])(void *, size_t) = {
        protect, keep_from_children, wipe_for_children, replace, munmap, protect_by_syscall};
    for (size_t i = 0; i < COUNT(changes); i++) {
        char *block = aligned_alloc(64 * KIB, BLOCK_BYTES);
        require(changes[i](block + MIB, 64 * KIB) == 0);
        free(block);
        touch_or_check(block = aligned_alloc(64 * KIB, BLOCK_BYTES), false);
        pid_t child = fork();
        touch_or_check(block, true);
        if (child == 0)
            _exit(0);
        require_clean_exit(child);
        free(block);
    }
}

static size_t locked_bytes(void)
{
    return proc_field("/proc/self/status", "VmLck");
}

static void a_lock_ends_with_the_block(void **state)
{
    char *block = malloc(BLOCK_BYTES);
    if (mlock(block, MIB) != 0 || !locked_bytes())
        skip_because("memory cannot be locked");
    free(block);
    assert_int_equal(locked_bytes(), 0);
}

static void lock_everything(void)
{
    if (geteuid() != 0 || mlockall(MCL_CURRENT | MCL_FUTURE) != 0)
        skip_because("memory cannot be locked");
}

static void locked_memory_goes_back(void **state)
{
    lock_everything();
    size_t most = resident_bytes() + BLOCK_BYTES / 2;
    free(memset(malloc(2 * BLOCK_BYTES), 1, 2 * BLOCK_BYTES));
    require_at_most(wait_for_at_most(resident_bytes, most, PATIENCE_MS), most);
    require(all_bytes_are(calloc(1, BLOCK_BYTES), BLOCK_BYTES, 0));
}

static long page_faults(void)
{
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return usage.ru_minflt;
}

static void a_real_time_pool_does_not_fault(void **state)
{
    enum { FIRST_USES = 40 }; /* of code, and of each size's cache */
    require(mallopt(M_TRIM_THRESHOLD, -1) && mallopt(M_MMAP_MAX, 0));
    free(memset(malloc(2 * BLOCK_BYTES), 1, 2 * BLOCK_BYTES));
    sleep_ms(300);
    uint64_t random = test_seed();
    long before = page_faults();
    for (size_t bytes = 0, size; bytes < BLOCK_BYTES; bytes += size + 32) {
        size = 1 + random_size(&random, bytes < BLOCK_BYTES / 2 ? 6 : 18);
        memset(malloc(size), 1, size);
    }
    require_at_most(page_faults() - before, FIRST_USES);
    assert_int_equal(thread_count(), 1);
}

static volatile sig_atomic_t forks;

static void fork_and_wait(int signal_number)
{
    pid_t child = fork();
    if (child == 0)
        _exit(0);
    waitpid(child, NULL, 0);
    forks++;
    setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {0, 700}}, NULL);
}

static void a_signal_handler_may_fork(void **state)
{
    static void *blocks[4096];
    rouse_helpers();
    signal(SIGALRM, fork_and_wait);
    for (raise(SIGALRM); forks < 100;) {
        for (size_t i = 0; i < COUNT(blocks); i++)
            blocks[i] = malloc(i % 64 ? 1000 : 100000);
        for (size_t i = 0; i < COUNT(blocks); i++)
            free(blocks[i]);
    }
    signal(SIGALRM, SIG_IGN);
    use_memory();
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(changes_end_with_the_block),
        cmocka_unit_test(a_lock_ends_with_the_block),
        cmocka_unit_test(locked_memory_goes_back),
        cmocka_unit_test(a_real_time_pool_does_not_fault),
        cmocka_unit_test(a_signal_handler_may_fork),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
