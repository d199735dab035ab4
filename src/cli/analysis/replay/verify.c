/* The checked run: every block must be aligned, inside the heap, clear of the others, and keep
   its contents, and the heap must be consistent at the peak and at the end. */
#include <string.h>

#include "cli/analysis/replay/ranges.h"
#include "cli/analysis/replay/subject.h"
#include "cli/common/clock.h"
#include "cli/common/memory.h"

enum {
    /* Past this a block's pattern is one word in every stride, and the last, so that huge blocks
       stay untouched. */
    DENSE_BYTES = 256 * 1024,
    STRIDE_BYTES = 64 * 1024,
    WORK_PER_GLANCE = 256, /* at the clock: a request counts once, and again for each stride */
};

struct block {
    char *start;
    uint32_t bytes;
    uint32_t key;  /* of its pattern */
    uint32_t step; /* of its latest request */
};

struct run {
    struct mdn_trial *trial;
    struct mdn_subject subject;
    struct block *blocks; /* by slot */
    struct mdn_ranges occupied;
};

enum access { WRITE, COMPARE };

/* Writes or compares one word of a block's pattern, as far as `end`. */
static inline bool pattern_word(struct block block, size_t at, size_t end, enum access access)
{
    uint64_t word = ((uint64_t)block.key << 32 | (at + 1)) * UINT64_C(0x9e3779b97f4a7c15);
    word ^= word >> 32; /* or its first bytes would be the same in every block */
    bool is_whole = end - at >= sizeof word;
    if (access == COMPARE)
        return is_whole ? !memcmp(block.start + at, &word, sizeof word)
                        : !memcmp(block.start + at, &word, end - at);
    if (is_whole)
        memcpy(block.start + at, &word, sizeof word);
    else
        memcpy(block.start + at, &word, end - at);
    return true;
}

/* The same for the words that reach into a range. */
static bool pattern(struct block block, size_t from, size_t to, enum access access)
{
    uint64_t at = from - from % (from < DENSE_BYTES ? sizeof(uint64_t) : STRIDE_BYTES);
    for (; at < to; at += at < DENSE_BYTES ? sizeof(uint64_t) : STRIDE_BYTES)
        if (!pattern_word(block, (size_t)at, to, access))
            return false;
    return true;
}

/* The same for the last word of a huge block that has, or had, this size. */
static bool pattern_end(struct block block, size_t bytes, enum access access)
{
    return bytes <= DENSE_BYTES ||
           pattern_word(block, (bytes - 1) / sizeof(uint64_t) * sizeof(uint64_t), bytes, access);
}

static bool holds_from(struct block block, size_t from)
{
    return pattern(block, from, block.bytes, COMPARE) && pattern_end(block, block.bytes, COMPARE);
}

static size_t offset_of(const struct run *run, const char *start)
{
    return (uintptr_t)start - (uintptr_t)run->trial->buffer;
}

static const char *overlap(struct run *run, struct block block)
{
    for (size_t slot = 0; slot < run->trial->trace->slot_count; slot++) {
        struct block other = run->blocks[slot];
        if (other.bytes && other.start < block.start + block.bytes &&
            block.start < other.start + other.bytes)
            run->trial->other_request = other.step + 1;
    }
    return "a block overlaps another";
}

static const char *changed(struct run *run, struct block block)
{
    run->trial->other_request = block.step + 1;
    return "a block's contents changed";
}

static const char *placement_fault(struct run *run, struct block block)
{
    size_t offset = offset_of(run, block.start), extent = mdn_subject_extent(&run->subject);
    if ((uintptr_t)block.start % run->trial->policy->options.alignment)
        return "a block is misaligned";
    if (offset > extent || block.bytes > extent - offset || extent > run->trial->buffer_bytes)
        return "a block is outside the heap";
    return !block.bytes || mdn_ranges_add(&run->occupied, offset, block.bytes)
               ? NULL
               : overlap(run, block);
}

/* Returns a fault, or NULL. If the request gets no block, the subject sets the outcome. */
static const char *perform(struct run *run, size_t step)
{
    struct mdn_request request = run->trial->trace->requests[step];
    struct block *slot = &run->blocks[request.slot], old = *slot;
    if (request.bytes < old.bytes && !holds_from(old, request.bytes))
        return changed(run, old);
    if (old.bytes)
        mdn_ranges_remove(&run->occupied, offset_of(run, old.start), old.bytes);
    *slot = (struct block){0};

    struct block block = {mdn_subject_serve(&run->subject, step, request, old.start), request.bytes,
                          old.start ? old.key : (uint32_t)step, (uint32_t)step};
    if (request.kind == MDN_REQUEST_FREE)
        return run->subject.complaint;
    if (!block.start) {
        /* A student's allocator may answer a size of 0 with NULL. */
        if (block.bytes || run->trial->policy->code)
            mdn_subject_explain_refusal(&run->subject, run->trial, block.bytes);
        return NULL;
    }
    const char *fault = placement_fault(run, block);
    if (fault)
        return fault;
    /* A block that stays put is compared when it is freed, but for the words written next. */
    size_t kept_bytes = old.bytes < block.bytes ? old.bytes : block.bytes;
    if (!pattern(block, block.start == old.start ? kept_bytes : 0, kept_bytes, COMPARE) ||
        (kept_bytes == old.bytes && !pattern_end(block, kept_bytes, COMPARE)))
        return changed(run, old);
    pattern(block, kept_bytes, block.bytes, WRITE);
    pattern_end(block, block.bytes, WRITE);
    *slot = block;
    return NULL;
}

static void note_placement(struct run *run, size_t step)
{
    struct block block = run->blocks[run->trial->trace->requests[step].slot];
    size_t extent = mdn_subject_extent(&run->subject);
    run->trial->placements[step] = (struct mdn_placement){
        .offset = block.start ? (uint32_t)offset_of(run, block.start) : 0,
        .usable_bytes = (uint32_t)mdn_subject_usable_bytes(&run->subject, block.start, block.bytes),
        .extent = extent < UINT32_MAX ? (uint32_t)extent : UINT32_MAX,
    };
}

static const char *examine_end(struct run *run)
{
    for (size_t slot = 0; slot < run->trial->trace->slot_count; slot++)
        if (!holds_from(run->blocks[slot], 0))
            return changed(run, run->blocks[slot]);
    return mdn_subject_examine(&run->subject, run->trial, false);
}

static const char *perform_all(struct run *run)
{
    struct mdn_trial *trial = run->trial;
    const struct mdn_alloc_trace *trace = trial->trace;
    uint64_t start_ns = mdn_clock_ns(CLOCK_THREAD_CPUTIME_ID);
    size_t work = 0;
    for (size_t step = 0; step < trace->request_count; trial->requests_done = ++step) {
        if (work >= WORK_PER_GLANCE) {
            work = 0;
            mdn_progress_show(trial, "checking", step);
            double seconds = (double)(mdn_clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns) / 1e9;
            if (trial->budget_seconds > 0 && seconds > trial->budget_seconds) {
                trial->outcome = MDN_TRIAL_OVER_BUDGET;
                break;
            }
        }
        work += 1 + trace->requests[step].bytes / STRIDE_BYTES;
        const char *fault = perform(run, step);
        if (!fault && !trial->outcome && step + 1 == trace->peak_step)
            fault = mdn_subject_examine(&run->subject, trial, true);
        if (fault || trial->outcome == MDN_TRIAL_FAILED) {
            trial->fault_request = step + 1;
            return fault ? fault : trial->fault;
        }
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
    if (!mdn_subject_start(&run.subject, trial, NULL))
        return;
    trial->control_bytes = trial->policy->code ? mdn_subject_extent(&run.subject) : 0;
    run.blocks = mdn_zeroed(trial->trace->slot_count, sizeof *run.blocks);
    run.occupied = mdn_ranges_make(trial->buffer_bytes);
    trial->fault = perform_all(&run);
    if (trial->fault)
        trial->outcome = MDN_TRIAL_FAILED;
    free(run.blocks);
    mdn_ranges_destroy(&run.occupied);
}
