/* A student's allocator, as ../subject.h describes. */
#ifndef MDN_CLI_ANALYSIS_REPLAY_LAB_SUBJECT_H
#define MDN_CLI_ANALYSIS_REPLAY_LAB_SUBJECT_H

#include <string.h>

#include "cli/analysis/replay/lab/board.h"
#include "cli/analysis/replay/lab/course.h"
#include "cli/analysis/replay/trial.h"

/* The student's functions, under whichever names they have. */
struct mdn_student {
    struct mdn_lab_board *board;
    bool (*init)(void);
    void *(*malloc)(size_t bytes);
    void *(*realloc)(void *block, size_t bytes); /* may be NULL, as may the next */
    bool (*validate)(void);
    void (*free)(void *block);
    uint32_t *sizes; /* by slot, if there is no realloc */
    bool is_given_whole_segment;
};

struct mdn_subject {
    const char *complaint;
    struct mdn_student lab;
};

static inline void mdn_subject_fail(struct mdn_trial *trial, const char *fault)
{
    trial->outcome = mdn_course_heap.has_refused ? MDN_TRIAL_NO_ROOM : MDN_TRIAL_FAILED;
    trial->fault = mdn_course_heap.has_refused ? NULL : fault;
}

static inline bool mdn_subject_start(struct mdn_subject *subject, struct mdn_trial *trial,
                                     char **blocks)
{
    (void)blocks;
    subject->lab = *trial->policy->student;
    mdn_course_reset(subject->lab.is_given_whole_segment);
    subject->lab.board->call = MDN_LAB_INIT;
    bool has_started = subject->lab.init();
    subject->lab.board->call = MDN_LAB_NONE;
    if (!has_started)
        mdn_subject_fail(trial, "its initialization reported failure");
    return has_started;
}

/* What the drivers of editions with no realloc do. */
static inline char *mdn_subject_move(const struct mdn_student *lab, struct mdn_request request,
                                     char *old)
{
    char *block = lab->malloc(request.bytes);
    uint32_t old_bytes = lab->sizes[request.slot];
    if (block && old)
        memmove(block, old, old_bytes < request.bytes ? old_bytes : request.bytes);
    if (old && (block || !request.bytes))
        lab->free(old);
    lab->sizes[request.slot] = request.bytes;
    return block;
}

static inline __attribute__((always_inline)) char *
mdn_subject_serve(struct mdn_subject *subject, size_t step, struct mdn_request request, char *old)
{
    const struct mdn_student *lab = &subject->lab;
    char *block = NULL;
    lab->board->step = (uint32_t)step;
    lab->board->call = MDN_LAB_REQUEST;
    if (request.kind == MDN_REQUEST_FREE)
        lab->free(old);
    else if (!lab->realloc)
        block = mdn_subject_move(lab, request, old);
    else if (request.kind == MDN_REQUEST_ALLOC && !request.is_by_realloc)
        block = lab->malloc(request.bytes);
    else
        block = lab->realloc(old, request.bytes);
    lab->board->call = MDN_LAB_NONE;

    struct mdn_course_heap *heap = &mdn_course_heap;
    uintptr_t end = (uintptr_t)block - (uintptr_t)heap->start + request.bytes;
    if (heap->is_whole_segment && end > heap->extent && end <= heap->limit_bytes && block)
        heap->extent = end;
    return block;
}

static inline void mdn_subject_explain_refusal(const struct mdn_subject *subject,
                                               struct mdn_trial *trial, size_t bytes)
{
    (void)subject;
    const size_t most_overhead_bytes = 64, most_request_bytes = 1 << 30;
    struct mdn_course_heap *heap = &mdn_course_heap;
    if (heap->is_whole_segment)
        heap->has_refused = bytes > most_request_bytes ||
                            bytes + most_overhead_bytes > heap->limit_bytes - heap->extent;
    mdn_subject_fail(trial, "it returned NULL, though the heap had room to grow");
}

static inline size_t mdn_subject_extent(const struct mdn_subject *subject)
{
    (void)subject;
    return mdn_course_heap.extent;
}

static inline size_t mdn_subject_usable_bytes(const struct mdn_subject *subject, const char *block,
                                              size_t asked_bytes)
{
    (void)subject;
    (void)block;
    return asked_bytes;
}

static inline const char *mdn_subject_examine(struct mdn_subject *subject, struct mdn_trial *trial,
                                              bool is_peak)
{
    (void)is_peak;
    const struct mdn_course_heap *heap = &mdn_course_heap;
    trial->peak_heap_bytes = heap->peak_mapped_bytes ? heap->peak_mapped_bytes : heap->extent;
    subject->lab.board->call = MDN_LAB_VALIDATE;
    bool is_valid = !subject->lab.validate || subject->lab.validate();
    subject->lab.board->call = MDN_LAB_NONE;
    return is_valid ? NULL : "validate_heap returned false";
}

#endif
