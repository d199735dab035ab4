/* The heap that a course's support code gives to a student's allocator. */
#ifndef MDN_CLI_ANALYSIS_REPLAY_LAB_COURSE_H
#define MDN_CLI_ANALYSIS_REPLAY_LAB_COURSE_H

#include <stdbool.h>
#include <stddef.h>

extern struct mdn_course_heap {
    char *start;
    size_t limit_bytes;
    /* What the allocator has asked for. If it was given the whole segment, its highest block's
       end. */
    size_t extent;
    size_t mapped_bytes, peak_mapped_bytes; /* by mem_map */
    bool is_whole_segment, has_refused;
} mdn_course_heap;

/* Empties the heap, for the allocator to be initialized. */
void mdn_course_reset(bool is_whole_segment);

#endif
