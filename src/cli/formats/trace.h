/* A .rep or .script trace, read whole and known to make sense. */
#ifndef MDN_CLI_FORMATS_TRACE_H
#define MDN_CLI_FORMATS_TRACE_H

#include <stddef.h>
#include <stdint.h>

enum mdn_request_kind { MDN_REQUEST_ALLOC, MDN_REQUEST_RESIZE, MDN_REQUEST_FREE };

/* A slot stands for an id while its block lives, and is then used again. */
struct mdn_request {
    uint32_t kind : 2;
    uint32_t slot : 30;
    uint32_t bytes;
};

struct mdn_alloc_trace {
    const char *path;
    struct mdn_request *requests;
    uint64_t *ids; /* as the file has them, one for each request */
    size_t request_count, slot_count;
    uint64_t peak_live_bytes, total_bytes;
    size_t peak_step; /* how many requests it takes to reach the peak */
};

/* Exits, naming the line, if the trace is bad. "-" is standard input. */
struct mdn_alloc_trace mdn_alloc_trace_read(const char *path);
void mdn_alloc_trace_destroy(struct mdn_alloc_trace *trace);

#endif
