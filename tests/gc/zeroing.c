/* Collections while another thread zeroes a large block. A protected page holds that thread up. */
#include <semaphore.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "gc/witness.h"

enum { BLOCK_BYTES = 500 << 10, GARBAGE = 0x5a };

static sem_t is_zeroing, may_finish;
static uintptr_t hidden_page;
static size_t traced;
static int kind;

static struct GC_ms_entry *expect_zeros(GC_word *block, struct GC_ms_entry *top,
                                        struct GC_ms_entry *limit, GC_word environment)
{
    require(all_bytes_are(block, BLOCK_BYTES, 0));
    traced++;
    return top;
}

static void wait_then_unprotect(int signal)
{
    sem_post(&is_zeroing);
    while (sem_wait(&may_finish) != 0) {
    }
    mprotect(reveal(hidden_page), (size_t)getpagesize(), PROT_READ | PROT_WRITE);
}

static void *allocate_over_garbage(void *unused)
{
    char *old = memset(GC_malloc_atomic(BLOCK_BYTES), GARBAGE, BLOCK_BYTES);
    hidden_page = hide((void *)((uintptr_t)(old + BLOCK_BYTES / 2) & -(uintptr_t)getpagesize()));
    GC_free(old);
    require(mprotect(reveal(hidden_page), (size_t)getpagesize(), PROT_NONE) == 0);
    char *block = GC_generic_malloc(BLOCK_BYTES, kind);
    require(GC_base(block) == block && all_bytes_are(block, BLOCK_BYTES, 0));
    GC_gcollect();
    return block;
}

static void a_collection_neither_waits_for_zeroing_nor_traces_garbage(void **state)
{
    kind = (int)GC_new_kind(GC_new_free_list(), GC_MAKE_PROC(GC_new_proc(expect_zeros), 0), 0, 1);
    sem_init(&is_zeroing, 0, 0);
    sem_init(&may_finish, 0, 0);
    signal(SIGSEGV, wait_then_unprotect);
    pthread_t thread = start_thread(allocate_over_garbage, NULL);
    while (sem_wait(&is_zeroing) != 0) {
    }
    GC_word before = GC_get_gc_no();
    GC_gcollect();
    GC_gcollect();
    assert_int_equal(GC_get_gc_no(), before + 2);
    assert_int_equal(traced, 0);
    sem_post(&may_finish);
    join_thread(thread);
    require_at_least(traced, 1);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_collection_neither_waits_for_zeroing_nor_traces_garbage),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
