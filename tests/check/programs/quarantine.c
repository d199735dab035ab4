/* Stale pointers in awkward places, and awkward times to search for them. */
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "cases.h"

/* Many, so that stray copies of a few pointers cannot make a case pass. */
enum { STALE = 50, BYTES = 60000, POPULATE_READ = 22, GUARD_INSTALL = 102 };

static NOINLINE void leave_stale_pointers(volatile uintptr_t *slots, uintptr_t tag)
{
    for (int i = 0; i < STALE; i++) {
        char *block = take(BYTES);
        slots[i] = (uintptr_t)block | tag;
        free(block);
    }
}

static void require_no_reuse(volatile uintptr_t *slots, uintptr_t tag, int mebibytes)
{
    leave_stale_pointers(slots, tag);
    for (long i = 0; i < ((long)mebibytes << 20) / BYTES; i++) {
        char *block = take(BYTES);
        for (int slot = 0; slot < STALE; slot++)
            require(slots[slot] != ((uintptr_t)block | tag));
        free(block);
    }
    struct rusage usage;
    require(getrusage(RUSAGE_SELF, &usage) == 0 && usage.ru_maxrss < 180 << 10);
}

static volatile uintptr_t globals[STALE];

CASE(tagged_pointers)
{
    require_no_reuse(globals, UINT64_C(0xfffc) << 48, 90);
    uintptr_t *holder = malloc(STALE * sizeof *holder);
    require_no_reuse(holder, UINT64_C(0x0100) << 48, 90);
    free(holder);
}

CASE(a_mapping_near_the_heap)
{
    char *block = take(8), *place = (char *)(((uintptr_t)block >> 20 << 20) + (UINT64_C(64) << 30));
    require(mmap(place, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == place);
    require_no_reuse((uintptr_t *)place, 0, 90);
    free(block);
}

/* Older kernels refuse the advice. */
CASE(a_block_with_a_guard_region)
{
    size_t page_bytes = getpagesize();
    static char *volatile stack;
    stack = aligned_alloc(page_bytes, 4 * page_bytes);
    int refused = madvise(stack + page_bytes, page_bytes, GUARD_INSTALL);
    require_no_reuse((uintptr_t *)(stack + 2 * page_bytes), 0, 90);
    require(refused || madvise(stack + page_bytes, page_bytes, POPULATE_READ) != 0);
}

static pthread_barrier_t barrier;

static void *block_every_signal(void *unused)
{
    uint64_t all = UINT64_MAX;
    syscall(SYS_rt_sigprocmask, SIG_SETMASK, &all, NULL, sizeof all);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return unused;
}

CASE(a_thread_that_cannot_be_stopped)
{
    pthread_t thread;
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_create(&thread, NULL, block_every_signal, NULL);
    pthread_barrier_wait(&barrier);
    require_no_reuse(globals, 0, 260);
    pthread_barrier_wait(&barrier);
    pthread_join(thread, NULL);
}
