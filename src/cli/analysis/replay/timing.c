/* The timed runs. Each starts from an empty heap in memory that is already resident, and writes
   the first byte of every block. A figure is the least of several runs, which leaves out
   interrupts and other processes. */
#include <string.h>

#include "cli/analysis/replay/subject.h"
#include "cli/common/clock.h"
#include "cli/common/memory.h"

enum { MOST_WHOLE_RUNS = 50, FEWEST_RUNS_BY_REQUEST = 2, MOST_RUNS_BY_REQUEST = 3 };

/* No further run starts after this long. */
#define PATIENCE_NS UINT64_C(300000000)

struct heap {
    struct mdn_trial *trial;
    struct mdn_subject subject;
    char **blocks; /* by slot */
};

static uint64_t now_ns(void)
{
    return mdn_clock_ns(CLOCK_MONOTONIC);
}

static __attribute__((cold)) void note_refusal(struct heap *heap, size_t step)
{
    struct mdn_trial *trial = heap->trial;
    mdn_subject_explain_refusal(&heap->subject, trial, trial->trace->requests[step].bytes);
    if (trial->outcome == MDN_TRIAL_FAILED)
        trial->fault_request = step + 1;
    else
        trial->requests_done = step;
}

/* False, with the outcome set, if there is no block. */
static inline __attribute__((always_inline)) bool
perform(struct heap *heap, const struct mdn_request *requests, size_t step)
{
    struct mdn_request request = requests[step];
    char **slot = &heap->blocks[request.slot];
    char *block = *slot = mdn_subject_serve(&heap->subject, step, request, *slot);
    if (!request.bytes)
        return true;
    if (!block) {
        note_refusal(heap, step);
        return false;
    }
    *block = 1;
    return true;
}

static bool empty(struct heap *heap)
{
    if (heap->trial->outcome || !mdn_subject_start(&heap->subject, heap->trial, heap->blocks))
        return false;
    memset(heap->blocks, 0, heap->trial->trace->slot_count * sizeof *heap->blocks);
    return true;
}

static uint64_t time_whole(struct heap *heap)
{
    const struct mdn_request *requests = heap->trial->trace->requests;
    size_t count = heap->trial->trace->request_count;
    uint64_t start_ns = now_ns();
    for (size_t step = 0; step < count && perform(heap, requests, step); step++)
        continue;
    return now_ns() - start_ns;
}

static void time_each(struct heap *heap, uint32_t *least_ns)
{
    const struct mdn_alloc_trace *trace = heap->trial->trace;
    uint64_t before_ns = now_ns();
    for (size_t step = 0; step < trace->request_count && perform(heap, trace->requests, step);
         step++) {
        uint64_t after_ns = now_ns();
        if (after_ns - before_ns < least_ns[step])
            least_ns[step] = (uint32_t)(after_ns - before_ns);
        before_ns = after_ns;
    }
}

static void find_throughput(struct heap *heap)
{
    uint64_t least_ns = UINT64_MAX, end_ns = now_ns() + PATIENCE_NS;
    for (int run = 0; run < MOST_WHOLE_RUNS && (!run || now_ns() < end_ns) && empty(heap); run++) {
        uint64_t ns = time_whole(heap);
        least_ns = ns < least_ns ? ns : least_ns;
    }
    heap->trial->ns_per_request = (double)least_ns / (double)heap->trial->trace->request_count;
}

static void find_slowest(struct heap *heap)
{
    struct mdn_trial *trial = heap->trial;
    size_t count = trial->trace->request_count;
    uint32_t *least_ns = mdn_zeroed(count, sizeof *least_ns);
    memset(least_ns, 0xff, count * sizeof *least_ns);
    uint64_t end_ns = now_ns() + PATIENCE_NS;
    for (size_t run = 0; run < MOST_RUNS_BY_REQUEST; run++) {
        if ((run >= FEWEST_RUNS_BY_REQUEST && now_ns() > end_ns) || !empty(heap))
            break;
        mdn_progress_show(trial, "timing", count * (run + 1) / (MOST_RUNS_BY_REQUEST + 1));
        time_each(heap, least_ns);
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
    if (!trial->trace->request_count)
        return;
    struct heap heap = {.trial = trial,
                        .blocks = mdn_zeroed(trial->trace->slot_count, sizeof(char *))};
    /* The system's malloc has had no checked run to warm its pages. */
    if (!mdn_policy_has_heap(trial->policy) && empty(&heap))
        time_whole(&heap);
    mdn_progress_show(trial, "timing", 0);
    find_throughput(&heap);
    find_slowest(&heap);
    empty(&heap);
    free(heap.blocks);
}
