/* The checked run: every block must be aligned, inside the heap, clear of the others, and keep
   its contents, and the heap must be consistent at the peak and at the end. */
#include <string.h>

#include "cli/analysis/replay/trial.h"
#include "cli/common/clock.h"
#include "cli/common/memory.h"

enum {
    GRANULE_BYTES = 8,
    /* Past this a block's pattern is one word in every stride, so huge blocks stay untouched. */
    DENSE_BYTES = 256 * 1024,
    STRIDE_BYTES = 64 * 1024,
    REQUESTS_PER_GLANCE = 256, /* at the clock */
};

struct block {
    char *start;
    uint32_t bytes;
    uint32_t key; /* of its pattern */
};

struct run {
    struct mdn_trial *trial;
    struct midden_region region;
    struct block *blocks; /* by slot */
    uint64_t *occupied;   /* a bit for each granule of the buffer */
};

enum access { WRITE, COMPARE };

/* Writes or compares the words of a pattern that reach into this range of a block. */
static bool pattern(struct block block, size_t from, size_t to, enum access access)
{
    size_t at = from - from % (from < DENSE_BYTES ? sizeof(uint64_t) : STRIDE_BYTES);
    for (; at < to; at += at < DENSE_BYTES ? sizeof(uint64_t) : STRIDE_BYTES) {
        uint64_t word = ((uint64_t)block.key << 32 | (at + 1)) * UINT64_C(0x9e3779b97f4a7c15);
        size_t bytes = to - at < sizeof word ? to - at : sizeof word;
        if (access == WRITE)
            memcpy(block.start + at, &word, bytes);
        else if (memcmp(block.start + at, &word, bytes))
            return false;
    }
    return true;
}

/* Flips a block's bits, and says whether any was set. */
static bool flip_occupied(struct run *run, struct block block)
{
    size_t offset = (size_t)(block.start - (char *)run->trial->buffer);
    size_t first = offset / GRANULE_BYTES;
    size_t last = (offset + block.bytes - (block.bytes > 0)) / GRANULE_BYTES;
    uint64_t were_set = 0;
    for (size_t word = first / 64; word <= last / 64; word++) {
        uint64_t bits = UINT64_MAX;
        if (word == first / 64)
            bits &= UINT64_MAX << first % 64;
        if (word == last / 64)
            bits &= UINT64_MAX >> (63 - last % 64);
        were_set |= run->occupied[word] & bits;
        run->occupied[word] ^= bits;
    }
    return were_set != 0;
}

static const char *placement_fault(struct run *run, struct block block)
{
    size_t offset = (uintptr_t)block.start - (uintptr_t)run->trial->buffer;
    size_t extent = midden_region_extent(&run->region);
    if ((uintptr_t)block.start % run->trial->policy->options.alignment)
        return "a block is misaligned";
    if (offset >= extent || block.bytes > extent - offset || extent > run->trial->buffer_bytes)
        return "a block is outside the heap";
    return flip_occupied(run, block) ? "a block overlaps another" : NULL;
}

#define CHANGED "a block's contents changed"

/* Returns a fault or NULL, and sets the outcome if there is no room. */
static const char *perform(struct run *run, struct mdn_request request, uint32_t key)
{
    struct block *slot = &run->blocks[request.slot], old = *slot;
    if (request.bytes < old.bytes && !pattern(old, request.bytes, old.bytes, COMPARE))
        return CHANGED;
    if (old.start)
        flip_occupied(run, old);
    if (request.kind == MDN_REQUEST_FREE) {
        *slot = (struct block){0};
        enum midden_region_error error = midden_region_free(&run->region, old.start);
        return error ? midden_region_error_text(error) : NULL;
    }

    struct block block = {midden_region_realloc(&run->region, old.start, request.bytes),
                          request.bytes, old.start ? old.key : key};
    if (!block.start) {
        run->trial->outcome = MDN_TRIAL_NO_ROOM;
        return NULL;
    }
    const char *fault = placement_fault(run, block);
    if (fault)
        return fault;
    /* A block that stays put is compared when it is freed, but for the word written next. */
    size_t kept_bytes = old.bytes < block.bytes ? old.bytes : block.bytes;
    if (!pattern(block, block.start == old.start ? kept_bytes : 0, kept_bytes, COMPARE))
        return CHANGED;
    pattern(block, kept_bytes, block.bytes, WRITE);
    *slot = block;
    return NULL;
}

static void note_placement(struct run *run, size_t step)
{
    const char *start = run->blocks[run->trial->trace->requests[step].slot].start;
    run->trial->placements[step] = (struct mdn_placement){
        .offset = midden_region_offset(&run->region, start),
        .usable_bytes = (uint32_t)midden_region_usable_size(&run->region, start),
        .extent = (uint32_t)midden_region_extent(&run->region),
    };
}

static const char *examine_peak(struct run *run)
{
    struct mdn_trial *trial = run->trial;
    struct midden_region_stats stats;
    midden_region_get_stats(&run->region, &stats, sizeof stats);
    double extent = (double)midden_region_extent(&run->region);
    double in_blocks = (double)(stats.live_bytes + stats.overhead_bytes);
    trial->internal_fragmentation = (in_blocks - (double)trial->trace->peak_live_bytes) / extent;
    trial->external_fragmentation = (extent - in_blocks - (double)trial->control_bytes) / extent;
    return midden_region_check(&run->region, NULL);
}

static const char *examine_end(struct run *run)
{
    for (size_t slot = 0; slot < run->trial->trace->slot_count; slot++)
        if (!pattern(run->blocks[slot], 0, run->blocks[slot].bytes, COMPARE))
            return CHANGED;
    struct midden_region_stats stats;
    midden_region_get_stats(&run->region, &stats, sizeof stats);
    run->trial->peak_heap_bytes = stats.peak_extent_bytes;
    return midden_region_check(&run->region, NULL);
}

static const char *perform_all(struct run *run)
{
    struct mdn_trial *trial = run->trial;
    const struct mdn_alloc_trace *trace = trial->trace;
    uint64_t start_ns = mdn_clock_ns(CLOCK_THREAD_CPUTIME_ID);
    for (size_t step = 0; step < trace->request_count; trial->requests_done = ++step) {
        if (step % REQUESTS_PER_GLANCE == 0) {
            mdn_progress_show(trial, "checking", step);
            double seconds = (double)(mdn_clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns) / 1e9;
            if (step && trial->budget_seconds > 0 && seconds > trial->budget_seconds) {
                trial->outcome = MDN_TRIAL_OVER_BUDGET;
                break;
            }
        }
        const char *fault = perform(run, trace->requests[step], (uint32_t)step);
        if (!fault && !trial->outcome && step + 1 == trace->peak_step)
            fault = examine_peak(run);
        if (fault)
            return fault;
        if (trial->outcome)
            break;
        if (step < trial->placement_count)
            note_placement(run, step);
    }
    return examine_end(run);
}

void mdn_trial_verify(struct mdn_trial *trial)
{
    struct run run = {.trial = trial};
    if (!mdn_trial_start(trial, &run.region)) {
        trial->outcome = MDN_TRIAL_NO_ROOM;
        return;
    }
    trial->control_bytes = midden_region_extent(&run.region);
    run.blocks = mdn_zeroed(trial->trace->slot_count, sizeof *run.blocks);
    run.occupied = mdn_zeroed(trial->buffer_bytes / GRANULE_BYTES / 64 + 1, sizeof(uint64_t));
    trial->fault = perform_all(&run);
    if (trial->fault)
        trial->outcome = MDN_TRIAL_FAILED;
    free(run.blocks);
    free(run.occupied);
}
