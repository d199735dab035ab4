/* What makes the safe malloc's scans slow or fruitless: hindrances SHAPE. The checksum goes to
   stdout. `hindrances pause MIB` instead prints the milliseconds of a scan over so much live data.
 */
#include "workload.h"

#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

enum { NODE_BYTES = 56, STEPS = 20000000 };

/* Random replacement in a small set, with a little work on each block. */
static long churn(void)
{
    static char *slots[4096];
    uint64_t state = 1;
    long sum = 0;
    for (long step = 0; step < STEPS; step++) {
        uint64_t bits = next_random(&state);
        char **slot = &slots[bits % 4096];
        size_t size = 8 + (bits >> 32) % 200;
        sum += *slot ? **slot : 0;
        free(*slot);
        *slot = memset(malloc(size), (int)(bits >> 60), size);
    }
    return sum;
}

/* Every word points to a random node. */
static void ***make_graph(size_t count)
{
    void ***nodes = malloc(count * sizeof *nodes);
    uint64_t state = 1;
    for (size_t i = 0; i < count; i++)
        nodes[i] = malloc(NODE_BYTES);
    for (size_t i = 0; i < count; i++)
        for (size_t word = 0; word < NODE_BYTES / sizeof(void *); word++)
            nodes[i][word] = nodes[next_random(&state) % count];
    return nodes;
}

/* Each scan has 256 MiB of pointers to read. */
static long pointers(void)
{
    return (make_graph(4 << 20) != NULL) + churn();
}

/* The program keeps the address of each block that it has freed, so none can be reused. */
static long dangling(void)
{
    enum { COUNT = STEPS / 4 };
    static char *volatile log[COUNT];
    for (long i = 0; i < COUNT; i++)
        free(log[i] = memset(malloc(100), 1, 100));
    return log[0] != NULL;
}

static void *wait_for_ever(void *unused)
{
    for (;;)
        pause();
    return unused;
}

/* Each is stopped, and its stack read. */
static long threads(void)
{
    pthread_t thread;
    for (int i = 0; i < 500; i++)
        if (pthread_create(&thread, NULL, wait_for_ever, NULL) != 0)
            exit(1);
    return churn();
}

/* Any of them might be an epoll instance that holds pointers. */
static long descriptors(void)
{
    struct rlimit limit;
    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
    for (int i = 0; i < 4000; i++)
        if (open("/dev/null", O_RDONLY) < 0)
            exit(1);
    return churn();
}

/* As the stacks of 5,000 fibers, each with a guard page. */
static long mappings(void)
{
    enum { BYTES = 128 << 10 };
    for (int i = 0; i < 5000; i++) {
        char *stack = mmap(NULL, BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (stack == MAP_FAILED || mprotect(stack, BYTES / 2, PROT_NONE) != 0)
            exit(1);
        stack[BYTES - 1] = 1;
    }
    return churn();
}

/* The spare byte doubles each of these. */
static long pairs(void)
{
    void **list = NULL;
    long length = 0;
    for (long i = 0; i < STEPS / 2; i++) {
        void **pair = malloc(2 * sizeof *pair);
        pair[0] = pair[1] = list;
        list = pair;
    }
    for (; list; list = *list)
        length++;
    return length;
}

static int time_scan(size_t mib)
{
    size_t count = mib << 20 >> 6;
    void ***nodes = make_graph(count);
    double least = 1e9;
    for (size_t round = 0; round < 3; round++) {
        /* A freed block among each hundred, so that every pointer must be looked up. */
        for (size_t i = round; i < count; i += 100)
            free(nodes[i]);
        double start = now_seconds();
        malloc_trim(0);
        double seconds = now_seconds() - start;
        least = seconds < least ? seconds : least;
    }
    return printf("%f\n", least * 1e3) < 0;
}

int main(int argc, char **argv)
{
    static const struct shape shapes[] = {
        {"none", churn},
        {"pointers", pointers},
        {"dangling", dangling},
        {"threads", threads},
        {"descriptors", descriptors},
        {"mappings", mappings},
        {"pairs", pairs},
        {0},
    };
    if (argc == 3 && strcmp(argv[1], "pause") == 0)
        return time_scan(strtoul(argv[2], NULL, 10));
    return run_shape(shapes, argc > 1 ? argv[1] : NULL);
}
