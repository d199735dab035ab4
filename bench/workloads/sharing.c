/* What the collector's threads must do one at a time: sharing THREADS LEAST MOST
   plain|finalized|weak. Each thread keeps replacing 1 MiB of blocks, of LEAST to MOST bytes, from
   under a deep stack. It prints the acquisitions of shared locks for a million allocations; the
   percentage of the collecting thread's CPU time in pauses that goes on anything but draining the
   mark stack; and the percentage of all CPU time that goes on sweeping and taking spans, which is
   done under one lock.

   The linker puts these wrappers round libmidden's own functions. Only a build with assertions
   reports its locks. */
#include "workload.h"

#include <midden/gc.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "os/ranks.h"

enum { MOST_THREADS = 64, LIVE_BYTES = 1 << 20, ROUNDS = 64, FRAMES = 64, FRAME_WORDS = 32 };

static size_t least, most, slots;
static bool has_finalizers, has_links;
static pthread_barrier_t barrier;
static atomic_long locks;
static double pause_seconds, drain_seconds, locked_seconds;

void __real_mdn_ranks_count(enum mdn_rank rank, int change);
bool __real_mdn_world_stop(void);
void __real_mdn_world_resume(void);
void __real_mdn_team_drain(void *leader);
bool __real_mdn_gc_bin_next_span(void *bin, unsigned kind, unsigned size_class);
void __real_mdn_gc_space_sweep_for(unsigned kind, unsigned size_class, size_t bytes);
void *__real_mdn_gc_space_add_large(unsigned kind, size_t bytes, size_t alignment);

static double cpu_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

void __wrap_mdn_ranks_count(enum mdn_rank rank, int change)
{
    if (change > 0 && rank != MDN_RANK_UNSTOPPABLE)
        locks++;
    __real_mdn_ranks_count(rank, change);
}

bool __wrap_mdn_world_stop(void)
{
    pause_seconds -= cpu_seconds();
    return __real_mdn_world_stop();
}

void __wrap_mdn_world_resume(void)
{
    __real_mdn_world_resume();
    pause_seconds += cpu_seconds();
}

void __wrap_mdn_team_drain(void *leader)
{
    drain_seconds -= cpu_seconds();
    __real_mdn_team_drain(leader);
    drain_seconds += cpu_seconds();
}

/* By the wall clock, which is cheap to read. A call that took this long was preempted. */
static void add_locked_since(double start)
{
    double seconds = now_seconds() - start;
    locked_seconds += seconds < 1e-3 ? seconds : 0;
}

bool __wrap_mdn_gc_bin_next_span(void *bin, unsigned kind, unsigned size_class)
{
    double start = now_seconds();
    bool has_span = __real_mdn_gc_bin_next_span(bin, kind, size_class);
    add_locked_since(start);
    return has_span;
}

/* For a size class, the call is inside the one above. */
void __wrap_mdn_gc_space_sweep_for(unsigned kind, unsigned size_class, size_t bytes)
{
    double start = size_class ? 0 : now_seconds();
    __real_mdn_gc_space_sweep_for(kind, size_class, bytes);
    if (!size_class)
        add_locked_since(start);
}

void *__wrap_mdn_gc_space_add_large(unsigned kind, size_t bytes, size_t alignment)
{
    double start = now_seconds();
    void *span = __real_mdn_gc_space_add_large(kind, bytes, alignment);
    add_locked_since(start);
    return span;
}

static void forget(void *block, void *data)
{
    (void)block, (void)data;
}

static void replace_blocks(void **table, uint64_t *random)
{
    for (size_t step = 0, bytes = 0; step < ROUNDS * slots; step++) {
        uint64_t bits = next_random(random);
        size_t size = least + (bits >> 24) % (most - least);
        void **block = table[bits % slots] = midden_gc_alloc(size);
        if (has_finalizers)
            midden_gc_set_finalizer(block, forget, NULL);
        if (has_links)
            *block = midden_gc_weak_new(block);
        /* All make progress together, as they would with a core each. */
        if ((bytes += size) >= LIVE_BYTES / 4) {
            bytes = 0;
            sched_yield();
        }
    }
}

static __attribute__((noinline)) void descend(void **table, uint64_t *random, int frames)
{
    void *volatile frame[FRAME_WORDS] = {0};
    for (size_t i = 0; i < FRAME_WORDS; i += 4)
        frame[i] = midden_gc_alloc(16);
    if (frames) {
        descend(table, random, frames - 1);
    } else {
        pthread_barrier_wait(&barrier);
        replace_blocks(table, random);
        pthread_barrier_wait(&barrier);
    }
    frame[0] = frame[1];
}

static void *work(void *index)
{
    uint64_t random = ((size_t)index + 1) * UINT64_C(0x9e3779b97f4a7c15);
    descend(midden_gc_alloc(slots * sizeof(void *)), &random, FRAMES);
    return NULL;
}

int main(int argc, char **argv)
{
    size_t threads;
    if (argc != 5 || (threads = (size_t)atol(argv[1])) - 1 >= MOST_THREADS ||
        (least = (size_t)atol(argv[2])) >= (most = (size_t)atol(argv[3]))) {
        fputs("usage: sharing THREADS LEAST MOST plain|finalized|weak\n", stderr);
        return 2;
    }
    slots = 2 * LIVE_BYTES / (least + most) + 1;
    has_finalizers = strcmp(argv[4], "finalized") == 0;
    has_links = strcmp(argv[4], "weak") == 0;
    pthread_t ids[MOST_THREADS];
    pthread_barrier_init(&barrier, NULL, (unsigned)threads);
    for (size_t i = 0; i < threads; i++)
        pthread_create(&ids[i], NULL, work, (void *)i);
    for (size_t i = 0; i < threads; i++)
        pthread_join(ids[i], NULL);
    printf("%.0f %.1f %.2f\n", 1e6 * (double)locks / (double)(ROUNDS * slots * threads),
           100 * (1 - drain_seconds / pause_seconds),
           100 * locked_seconds * CLOCKS_PER_SEC / (double)clock());
    return 0;
}
