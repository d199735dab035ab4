/* Requests that make 1,000 small blocks and drop them all: requests SHAPE. It prints the
   nanoseconds of a request, in the fastest of several rounds. MIDDEN or MIMALLOC chooses whose
   heaps it uses; with neither, it frees each block. */
#include "workload.h"

#include <pthread.h>
#include <stdlib.h>

#if defined MIDDEN
#include <midden/malloc.h>
#define create_heap midden_heap_create
#define allocate midden_heap_malloc
#define destroy_heap(heap, blocks) midden_heap_destroy(heap)
#define handle_of(heap) (heap)
#elif defined MIMALLOC
#include <mimalloc.h>
#define create_heap mi_heap_new
#define destroy_heap(heap, blocks) mi_heap_destroy(heap)
#if MI_MALLOC_VERSION >= 3000 /* its fastest way, for a thread that keeps to one heap */
#define handle_of mi_heap_theap
#define allocate mi_theap_malloc
#else
#define handle_of(heap) (heap)
#define allocate mi_heap_malloc
#endif
#else
#define create_heap() NULL
#define handle_of(heap) (heap)
#define allocate(heap, size) ((void)(heap), malloc(size))
static void destroy_heap(void *heap, void **block)
{
    (void)heap;
    for (void **next; block; block = next) {
        next = *block;
        free(block);
    }
}
#endif

enum { BLOCKS = 1000, REQUESTS = 1024, ROUNDS = 5, MOST_AT_ONCE = 64 };

static unsigned short sizes[BLOCKS];
static size_t at_once = 1;
static int frees_half;

/* Returns a list of the blocks. */
static void **fill(void *heap)
{
    void **list = NULL;
    void *handle = handle_of(heap);
    for (int i = 0; i < BLOCKS; i++) {
        void **block = allocate(handle, sizes[i]);
        if (frees_half && i % 2) {
            void **next = *list;
            free(list);
            list = next;
        }
        *block = list;
        list = block;
    }
    return list;
}

static void *serve(void *unused)
{
    void *heaps[MOST_AT_ONCE], **volatile lists[MOST_AT_ONCE];
    for (size_t done = 0; done < REQUESTS; done += at_once) {
        for (size_t i = 0; i < at_once; i++)
            lists[i] = fill(heaps[i] = create_heap());
        for (size_t i = 0; i < at_once; i++)
            destroy_heap(heaps[i], lists[i]);
    }
    (void)lists;
    return unused;
}

static long time_requests(size_t least_bytes, size_t most_bytes, int has_second_thread)
{
    uint64_t state = 1;
    for (int i = 0; i < BLOCKS; i++)
        sizes[i] =
            (unsigned short)(least_bytes + next_random(&state) % (most_bytes - least_bytes + 1));
    double best = 1e9;
    for (int round = 0; round < ROUNDS; round++) {
        pthread_t second;
        double start = now_seconds();
        if (has_second_thread)
            pthread_create(&second, NULL, serve, NULL);
        serve(NULL);
        if (has_second_thread)
            pthread_join(second, NULL);
        double seconds = now_seconds() - start;
        best = seconds < best ? seconds : best;
    }
    return (long)(best / REQUESTS * 1e9);
}

static long one_size(void)
{
    return time_requests(48, 48, 0);
}

static long mixed(void)
{
    return time_requests(8, 256, 0);
}

static long wide(void)
{
    return time_requests(8, 1024, 0);
}

static long half_freed(void)
{
    frees_half = 1;
    return mixed();
}

static long two_threads(void)
{
    return time_requests(8, 256, 1);
}

/* All are made, and then all dropped, so that few heaps are used again at once. */
static long overlapping(void)
{
    at_once = MOST_AT_ONCE;
    return mixed();
}

int main(int argc, char **argv)
{
    static const struct shape shapes[] = {
        {"one-size", one_size},
        {"mixed", mixed},
        {"wide", wide},
        {"half-freed", half_freed},
        {"two-threads", two_threads},
        {"overlapping", overlapping},
        {0},
    };
    return run_shape(shapes, argc > 1 ? argv[1] : NULL);
}
