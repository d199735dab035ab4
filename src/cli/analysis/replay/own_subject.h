/* A region, or the system's malloc, as subject.h describes. */
#ifndef MDN_CLI_ANALYSIS_REPLAY_OWN_SUBJECT_H
#define MDN_CLI_ANALYSIS_REPLAY_OWN_SUBJECT_H

#include <limits.h>
#include <malloc.h>

#include "cli/analysis/replay/trial.h"

struct mdn_subject {
    const char *complaint;
    bool is_malloc;
    struct midden_region region;
};

static inline bool mdn_subject_start(struct mdn_subject *subject, struct mdn_trial *trial,
                                     char **blocks)
{
    subject->is_malloc = !trial->policy->code;
    if (!subject->is_malloc) {
        if (!mdn_trial_start(trial, &subject->region))
            trial->outcome = MDN_TRIAL_NO_ROOM;
        return trial->outcome == MDN_TRIAL_OK;
    }
    /* It keeps its pages, as a region does. */
    mallopt(M_MMAP_MAX, 0);
    mallopt(M_TRIM_THRESHOLD, INT_MAX);
    for (size_t slot = 0; blocks && slot < trial->trace->slot_count; slot++)
        free(blocks[slot]);
    /* A large request makes glibc merge those now, off the clock. */
    void *volatile large = malloc(1 << 20);
    free(large);
    return true;
}

static inline __attribute__((always_inline)) char *
mdn_subject_serve(struct mdn_subject *subject, size_t step, struct mdn_request request, char *old)
{
    (void)step;
    struct midden_region *region = &subject->region;
    if (request.kind == MDN_REQUEST_ALLOC)
        return subject->is_malloc ? malloc(request.bytes)
                                  : midden_region_alloc(region, request.bytes);
    if (request.kind == MDN_REQUEST_RESIZE)
        return subject->is_malloc ? realloc(old, request.bytes ? request.bytes : 1)
                                  : midden_region_realloc(region, old, request.bytes);
    if (subject->is_malloc) {
        free(old);
        return NULL;
    }
    enum midden_region_error error = midden_region_free(region, old);
    if (error)
        subject->complaint = midden_region_error_text(error);
    return NULL;
}

static inline void mdn_subject_explain_refusal(const struct mdn_subject *subject,
                                               struct mdn_trial *trial, size_t bytes)
{
    (void)subject;
    (void)bytes;
    trial->outcome = MDN_TRIAL_NO_ROOM;
}

static inline size_t mdn_subject_extent(const struct mdn_subject *subject)
{
    return midden_region_extent(&subject->region);
}

static inline size_t mdn_subject_usable_bytes(const struct mdn_subject *subject, const char *block,
                                              size_t asked_bytes)
{
    (void)asked_bytes;
    return midden_region_usable_size(&subject->region, block);
}

static inline const char *mdn_subject_examine(struct mdn_subject *subject, struct mdn_trial *trial,
                                              bool is_peak)
{
    struct midden_region_stats stats;
    midden_region_get_stats(&subject->region, &stats, sizeof stats);
    trial->peak_heap_bytes = stats.peak_extent_bytes;
    if (is_peak) {
        double extent = (double)mdn_subject_extent(subject);
        double in_blocks = (double)(stats.live_bytes + stats.overhead_bytes);
        trial->internal_fragmentation =
            (in_blocks - (double)trial->trace->peak_live_bytes) / extent;
        trial->external_fragmentation =
            (extent - in_blocks - (double)trial->control_bytes) / extent;
    }
    return midden_region_check(&subject->region, NULL);
}

#endif
