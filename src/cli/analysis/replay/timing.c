/* The timed runs. Each starts from an empty heap in memory that is already resident, and writes
   the first byte of every block. A figure is the least of several runs, which leaves out
   interrupts and other processes. */
#include <limits.h>
#include <malloc.h>
#include <string.h>

#include "cli/analysis/replay/trial.h"
#include "cli/common/clock.h"
#include "cli/common/memory.h"

enum { MOST_WHOLE_RUNS = 50, FEWEST_RUNS_BY_REQUEST = 2, MOST_RUNS_BY_REQUEST = 3 };

/* No further run starts after this long. */
#define PATIENCE_NS UINT64_C(300000000)

struct heap {
    bool is_malloc;
    struct midden_region region;
    char **blocks; /* by slot */
};

static uint64_t now_ns(void)
{
    return mdn_clock_ns(CLOCK_MONOTONIC);
}

static inline __attribute__((always_inline)) void perform(struct heap *heap, bool is_malloc,
                                                          struct mdn_request request)
{
    char **slot = &heap->blocks[request.slot];
    if (request.kind == MDN_REQUEST_FREE) {
        if (is_malloc)
            free(*slot);
        else
            midden_region_free(&heap->region, *slot);
        *slot = NULL;
        return;
    }
    if (request.kind == MDN_REQUEST_ALLOC)
        *slot =
            is_malloc ? malloc(request.bytes) : midden_region_alloc(&heap->region, request.bytes);
    else
        *slot = is_malloc ? realloc(*slot, request.bytes ? request.bytes : 1)
                          : midden_region_realloc(&heap->region, *slot, request.bytes);
    if (request.bytes)
        *(char *)mdn_needed(*slot) = 1;
}

static void empty(struct heap *heap, const struct mdn_trial *trial)
{
    if (!heap->is_malloc) {
        mdn_trial_start(trial, &heap->region);
        return;
    }
    for (size_t slot = 0; slot < trial->trace->slot_count; slot++) {
        free(heap->blocks[slot]);
        heap->blocks[slot] = NULL;
    }
    /* A large request makes glibc merge those now, off the clock. */
    void *volatile large = malloc(1 << 20);
    free(large);
}

static uint64_t time_whole(struct heap *heap, const struct mdn_alloc_trace *trace)
{
    const struct mdn_request *request = trace->requests, *end = request + trace->request_count;
    uint64_t start_ns = now_ns();
    if (heap->is_malloc)
        for (; request != end; request++)
            perform(heap, true, *request);
    else
        for (; request != end; request++)
            perform(heap, false, *request);
    return now_ns() - start_ns;
}

static void time_each(struct heap *heap, const struct mdn_alloc_trace *trace, uint32_t *least_ns)
{
    uint64_t before_ns = now_ns();
    for (size_t step = 0; step < trace->request_count; step++) {
        perform(heap, heap->is_malloc, trace->requests[step]);
        uint64_t after_ns = now_ns();
        if (after_ns - before_ns < least_ns[step])
            least_ns[step] = (uint32_t)(after_ns - before_ns);
        before_ns = after_ns;
    }
}

static void find_throughput(struct heap *heap, struct mdn_trial *trial)
{
    uint64_t least_ns = UINT64_MAX, end_ns = now_ns() + PATIENCE_NS;
    for (int run = 0; run < MOST_WHOLE_RUNS && (!run || now_ns() < end_ns); run++) {
        empty(heap, trial);
        uint64_t ns = time_whole(heap, trial->trace);
        least_ns = ns < least_ns ? ns : least_ns;
    }
    trial->ns_per_request = (double)least_ns / (double)trial->trace->request_count;
}

static void find_slowest(struct heap *heap, struct mdn_trial *trial)
{
    size_t count = trial->trace->request_count;
    uint32_t *least_ns = mdn_zeroed(count, sizeof *least_ns);
    memset(least_ns, 0xff, count * sizeof *least_ns);
    uint64_t end_ns = now_ns() + PATIENCE_NS;
    for (size_t run = 0; run < MOST_RUNS_BY_REQUEST; run++) {
        if (run >= FEWEST_RUNS_BY_REQUEST && now_ns() > end_ns)
            break;
        mdn_progress_show(trial, "timing", count * (run + 1) / (MOST_RUNS_BY_REQUEST + 1));
        empty(heap, trial);
        time_each(heap, trial->trace, least_ns);
    }
    for (size_t step = 0; step < count; step++) {
        if (least_ns[step] > trial->slowest_ns) {
            trial->slowest_ns = least_ns[step];
            trial->slowest_request = step + 1;
        }
    }
    free(least_ns);
}

void mdn_trial_time(struct mdn_trial *trial)
{
    const struct mdn_alloc_trace *trace = trial->trace;
    if (!trace->request_count)
        return;
    struct heap heap = {.is_malloc = !trial->policy->code,
                        .blocks = mdn_zeroed(trace->slot_count, sizeof(char *))};
    /* So that the first run does not pay for these pages. */
    memset(heap.blocks, 0, trace->slot_count * sizeof(char *));
    if (heap.is_malloc) {
        /* It keeps its pages and has a run to warm them, as a region has. */
        mallopt(M_MMAP_MAX, 0);
        mallopt(M_TRIM_THRESHOLD, INT_MAX);
        time_whole(&heap, trace);
    }
    mdn_progress_show(trial, "timing", 0);
    find_throughput(&heap, trial);
    find_slowest(&heap, trial);
    empty(&heap, trial);
    free(heap.blocks);
}
