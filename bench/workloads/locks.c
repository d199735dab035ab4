/* Counts malloc's lock acquisitions: locks THREADS LEAST MOST own|remote. Each thread replaces
   blocks of LEAST to MOST bytes; with `remote`, in a table that they all share. It prints the
   counts for a million calls: of the locks that the whole process shares, and of shelf locks.

   It is linked with a build that has assertions, whose check of lock order sees each acquisition.
 */
#include "workload.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "os/ranks.h"

enum { MOST_THREADS = 64, SLOTS = 64, STEPS = 200000 };

static atomic_long counts[MDN_RANK_COUNT];
static _Atomic(char *) slots[MOST_THREADS * SLOTS];
static size_t threads, least, most;
static bool is_remote;
static pthread_barrier_t barrier;

void __real_mdn_ranks_count(enum mdn_rank rank, int change);
void __wrap_mdn_ranks_count(enum mdn_rank rank, int change);

void __wrap_mdn_ranks_count(enum mdn_rank rank, int change)
{
    if (change > 0 && rank != MDN_RANK_CACHE)
        counts[rank]++;
    __real_mdn_ranks_count(rank, change);
}

static void *work(void *argument)
{
    size_t index = (size_t)argument;
    uint64_t random = (index + 1) * UINT64_C(0x9e3779b97f4a7c15);
    /* All have their heaps at once, as they would with a core each. */
    free(malloc(1));
    pthread_barrier_wait(&barrier);
    for (int step = 0; step < STEPS; step++) {
        uint64_t bits = next_random(&random);
        char *block = malloc(least + (bits >> 20) % (most - least));
        *block = 1;
        free(atomic_exchange(
            &slots[is_remote ? bits % (threads * SLOTS) : index * SLOTS + bits % SLOTS], block));
    }
    pthread_barrier_wait(&barrier);
    return NULL;
}

int main(int argc, char **argv)
{
    if (argc != 5 || (threads = (size_t)atol(argv[1])) - 1 >= MOST_THREADS ||
        (least = (size_t)atol(argv[2])) >= (most = (size_t)atol(argv[3]))) {
        fputs("usage: locks THREADS LEAST MOST own|remote\n", stderr);
        return 2;
    }
    is_remote = strcmp(argv[4], "remote") == 0;
    pthread_t ids[MOST_THREADS];
    pthread_barrier_init(&barrier, NULL, (unsigned)threads);
    for (size_t i = 0; i < threads; i++)
        pthread_create(&ids[i], NULL, work, (void *)i);
    for (size_t i = 0; i < threads; i++)
        pthread_join(ids[i], NULL);
    double millions = 2e-6 * STEPS * (double)threads;
    long shared = counts[MDN_RANK_REGISTRY] + counts[MDN_RANK_MAPPINGS] + counts[MDN_RANK_PAGES];
    printf("%.0f %.0f\n", (double)shared / millions, (double)counts[MDN_RANK_SHELF] / millions);
    return 0;
}
