/* A .rep or .script trace, read whole and known to make sense. */
#ifndef MDN_CLI_FORMATS_TRACE_H
#define MDN_CLI_FORMATS_TRACE_H

#include <stddef.h>
#include <stdint.h>

enum mdn_request_kind { MDN_REQUEST_ALLOC, MDN_REQUEST_RESIZE, MDN_REQUEST_FREE };

/* A slot stands for an id while its block lives, and is then used again. A free of an empty slot is
   free(NULL). */
struct mdn_request {
    uint32_t kind : 2;
    uint32_t slot : 29;
    uint32_t is_by_realloc : 1; /* an allocation that the file asks for as realloc(NULL, bytes) */
    uint32_t bytes;
};

/* From this step on, until the next mark, each request has a line of its own. */
struct mdn_line_mark {
    size_t step;
    uint64_t line_number;
};

struct mdn_alloc_trace {
    const char *path;
    struct mdn_request *requests;
    uint64_t *ids; /* as the file has them, one for each request; a negative one wraps */
    size_t request_count, slot_count;
    uint64_t peak_live_bytes, total_bytes;
    size_t peak_step; /* how many requests it takes to reach the peak */
    struct mdn_line_mark *marks;
    size_t mark_count;
};

/* Exits, naming the line, if the trace is bad. "-" is standard input. */
struct mdn_alloc_trace mdn_alloc_trace_read(const char *path);
void mdn_alloc_trace_destroy(struct mdn_alloc_trace *trace);

/* Of the request at this step, counted from 0. */
uint64_t mdn_alloc_trace_line(const struct mdn_alloc_trace *trace, size_t step);

#endif
